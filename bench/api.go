package main

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"time"
)

var client = &http.Client{Timeout: 5 * time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: senders, DisableCompression: true}}

func (s *server) get(path string) ([]byte, error) { return request(http.MethodGet, s.url+path, nil) }

func request(method, url string, body []byte, headers ...string) ([]byte, error) {
	req, err := http.NewRequest(method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode/100 != 2 {
		err = fmt.Errorf("%s: %.300s", resp.Status, reply)
	}
	return reply, err
}

// settle makes VictoriaMetrics show what it has buffered. The others show samples at once.
func (s *server) settle() {
	if s.name == victoria {
		_, _ = s.get("/internal/force_flush")
	}
}

// expect waits until an instant query adds up to the wanted value. A zero time is the present.
func (s *server) expect(query string, at time.Time, want float64) error {
	return s.expectAbout(query, at, want, 1e-9)
}

func (s *server) expectAbout(query string, at time.Time, want, tolerance float64) error {
	return await(s.ctx, time.Minute, 250*time.Millisecond, func() error {
		s.settle()
		got, err := s.total(query, at)
		if err == nil && math.Abs(got-want) > tolerance*math.Abs(want) {
			err = fmt.Errorf("%s is %v, want %v", query, got, want)
		}
		return err
	})
}

// total adds up the answer to an instant query.
func (s *server) total(query string, at time.Time) (float64, error) {
	values := url.Values{"query": {query}}
	if !at.IsZero() {
		values.Set("time", fmt.Sprint(at.Unix()))
	}
	reply, err := s.get("/api/v1/query?" + values.Encode())
	if err != nil {
		return 0, err
	}
	got, err := readAnswer(reply)
	return got.total(), err
}

// expectSamples checks that the first and the last family each have so many samples in the hour before a time.
func (s *server) expectSamples(at time.Time, samples int, tolerance float64) error {
	for _, family := range []string{firstFamily, familyName(seriesPerPage/seriesPerFamily-1) + "_total"} {
		if err := s.expectAbout("sum(count_over_time("+family+"[1h]))", at, float64(samples), tolerance); err != nil {
			return err
		}
	}
	return nil
}

// expectStarts checks that Onset has the starts of the first family, so that it saves nothing by dropping them.
func (s *server) expectStarts(at time.Time, series int) error {
	if s.name != onset {
		return nil
	}
	return s.expect("count(start_timestamp("+firstFamily+") > 0)", at, float64(series))
}
