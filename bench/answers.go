package main

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
)

// answerSeries is a series of a query's reply. A point is a time in seconds and a value as text.
type answerSeries struct {
	Metric map[string]string
	Value  *[2]any
	Values [][2]any
}

func readResult(reply []byte) ([]answerSeries, error) {
	var parsed struct {
		Data struct{ Result []answerSeries }
	}
	err := json.Unmarshal(reply, &parsed)
	return parsed.Data.Result, err
}

func (s answerSeries) points(yield func(milliseconds int64, value float64) bool) {
	points := s.Values
	if s.Value != nil {
		points = [][2]any{*s.Value}
	}
	for _, p := range points {
		seconds, _ := p[0].(float64)
		text, _ := p[1].(string)
		value, _ := strconv.ParseFloat(text, 64)
		if !yield(int64(math.Round(seconds*1000)), value) {
			return
		}
	}
}

// answer has the sum of each series' finite values, or a 1 for each item of a list.
type answer map[string]float64

func readAnswer(reply []byte) (answer, error) {
	a := answer{}
	var list struct{ Data []any }
	if json.Unmarshal(reply, &list) == nil {
		for _, item := range list.Data {
			a[fmt.Sprint(item)]++
		}
		return a, nil
	}
	result, err := readResult(reply)
	for _, s := range result {
		delete(s.Metric, "__name__") // VictoriaMetrics keeps it through more functions
		name := fmt.Sprint(s.Metric)
		for _, v := range s.points {
			if !math.IsNaN(v) && !math.IsInf(v, 0) {
				a[name] += v
			}
		}
	}
	return a, err
}

func (a answer) total() (sum float64) {
	for _, v := range a {
		sum += v
	}
	return sum
}

// agree allows each series a share of its own sum or, since a few events at the edges of windows are
// much of a small one, of the mean.
func (a answer) agree(other answer, tolerance float64) error {
	if len(a) != len(other) {
		return fmt.Errorf("the answer has %d series or items, and the other %d", len(other), len(a))
	}
	mean := a.total() / float64(len(a))
	for name, want := range a {
		if got, ok := other[name]; !ok || math.Abs(got-want) > tolerance*max(math.Abs(want), mean) {
			return fmt.Errorf("%s adds up to %v, and in the other answer to %v", name, got, want)
		}
	}
	return nil
}
