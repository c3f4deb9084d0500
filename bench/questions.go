package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"time"
)

// question is a request that is timed. The servers' answers must be alike, to within the tolerance,
// since they differ by design at the edges of windows.
type question struct {
	name, path string
	tolerance  float64
	// onlyVictoriaDiffers holds Onset and Prometheus to resetTolerance, if that is less.
	onlyVictoriaDiffers bool
}

// roundingTolerance allows for sums in another order, and for the digits that VictoriaMetrics drops.
const roundingTolerance = 1e-6

// resetTolerance allows for the few counter resets that Onset and Prometheus judge differently.
const resetTolerance = 1e-3

func rangeQuestion(name, query string, from, to time.Time, step time.Duration, tolerance float64) question {
	path := route("query_range", "query", query, "start", fmt.Sprint(from.Unix()), "end", fmt.Sprint(to.Unix()), "step", fmt.Sprint(step.Seconds()))
	return question{name: name, path: path, tolerance: tolerance}
}

func instantQuestion(name, query string, at time.Time, tolerance float64) question {
	return question{name: name, path: route("query", "query", query, "time", fmt.Sprint(at.Unix())), tolerance: tolerance}
}

func (q question) likePrometheus() question {
	q.onlyVictoriaDiffers = true
	return q
}

func (q question) toleranceBetween(server, other string) float64 {
	if q.onlyVictoriaDiffers && server != victoria && other != victoria {
		return min(q.tolerance, resetTolerance)
	}
	return q.tolerance
}

func route(path string, pairs ...string) string {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		values.Add(pairs[i], pairs[i+1])
	}
	return "/api/v1/" + path + "?" + values.Encode()
}

// examiner asks each server the same questions.
type examiner struct {
	questions []question
	// patience is about how long each server spends on each question.
	patience time.Duration
	// answers has the first answer for each path and server.
	answers map[string]map[string]answer
}

func newExaminer(questions ...question) *examiner {
	return &examiner{questions: questions, patience: 3 * time.Second, answers: map[string]map[string]answer{}}
}

// ask reports the median milliseconds of each question. The occasion ends the figures' names.
func (e *examiner) ask(servers []*server, occasion string) error {
	if len(e.answers) == 0 {
		if err := forEach(servers, func(s *server) error { return s.keep(e.questions) }); err != nil {
			return err
		}
	}
	for _, s := range servers {
		defer s.profile("profile?seconds=10", "cpu")()
	}
	var failures []error
	for _, q := range e.questions {
		if err := e.askInTurns(servers, q, queryFigure+q.name+occasion); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", q.name, err))
		}
	}
	return errors.Join(failures...)
}

// askInTurns goes round the servers, since the machine's speed wanders from second to second. A slow one
// sits some turns out, but not the first, the middle and the last, whose answers are checked.
func (e *examiner) askInTurns(servers []*server, q question, figureName string) error {
	const lastTurn = 60
	times, spent := map[*server][]float64{}, map[*server]time.Duration{}
	order := slices.Clone(servers)
	for turn := range lastTurn + 1 {
		checked := turn%(lastTurn/2) == 0
		err := forEach(order, func(s *server) error {
			if !checked && spent[s] > e.patience*time.Duration(turn)/lastTurn {
				return nil
			}
			began := time.Now()
			reply, err := s.get(q.path)
			took := time.Since(began)
			times[s], spent[s] = append(times[s], took.Seconds()*1000), spent[s]+took
			if err != nil || !checked {
				return err
			}
			return e.compare(q, s.name, reply)
		})
		if err != nil {
			return err
		}
		rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	}
	for _, s := range servers {
		s.report(figureName, median(times[s]))
	}
	return nil
}

// compare holds a reply to the first answer of each server, its own included.
func (e *examiner) compare(q question, server string, reply []byte) error {
	got, err := readAnswer(reply)
	if err != nil {
		return err
	}
	if got.total() == 0 {
		return errors.New("the answer is empty")
	}
	if e.answers[q.path] == nil {
		e.answers[q.path] = map[string]answer{}
	}
	firsts := e.answers[q.path]
	for other, first := range firsts {
		if err := first.agree(got, q.toleranceBetween(server, other)); err != nil {
			return fmt.Errorf("it differs from %s: %w", other, err)
		}
	}
	if firsts[server] == nil {
		firsts[server] = got
	}
	return nil
}
