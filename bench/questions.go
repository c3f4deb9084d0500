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
	answers   map[string]answer
}

func newExaminer(questions ...question) *examiner {
	return &examiner{questions: questions, answers: map[string]answer{}}
}

// ask reports the median milliseconds of each question. The occasion ends the figures' names.
func (e *examiner) ask(servers []*server, occasion string) error {
	for _, s := range servers {
		defer s.profile("profile?seconds=10", "cpu")()
	}
	for _, q := range e.questions {
		if err := e.askInTurns(servers, q, "ms for "+q.name+occasion); err != nil {
			return fmt.Errorf("%s: %w", q.name, err)
		}
	}
	return nil
}

// askInTurns goes round the servers, since the machine's speed wanders from second to second. A slow one
// sits some turns out, but not the first, the middle and the last, whose answers are checked.
func (e *examiner) askInTurns(servers []*server, q question, figureName string) error {
	const lastTurn, patience = 60, 3 * time.Second
	times, spent := map[*server][]float64{}, map[*server]time.Duration{}
	order := slices.Clone(servers)
	for turn := range lastTurn + 1 {
		checked := turn%(lastTurn/2) == 0
		err := forEach(order, func(s *server) error {
			if !checked && spent[s] > patience*time.Duration(turn)/lastTurn {
				return nil
			}
			began := time.Now()
			reply, err := s.get(q.path)
			took := time.Since(began)
			times[s], spent[s] = append(times[s], took.Seconds()*1000), spent[s]+took
			if err != nil || !checked {
				return err
			}
			return e.compare(q, reply)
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

func (e *examiner) compare(q question, reply []byte) error {
	got, err := readAnswer(reply)
	first, known := e.answers[q.path]
	switch {
	case err != nil:
		return err
	case got.total() == 0:
		return errors.New("the answer is empty")
	case known:
		return first.agree(got, q.tolerance)
	}
	e.answers[q.path] = got
	return nil
}
