package main

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

func lookupsAndRestarts(context.Context, *lab) (measure, error) {
	p := load{protocol: remoteWrite, samplesPerSeries: 20}.encode(1_000_000, 1)
	from, to := fmt.Sprint(p.end.Add(-time.Hour).Unix()), fmt.Sprint(p.end.Unix())
	count := func(name, selector string) question {
		return instantQuestion(name, "count("+selector+")", p.end, 0)
	}
	list := func(name, path string, match ...string) question {
		return question{name: name, path: route(path, append(match, "start", from, "end", to)...)}
	}
	e := newExaminer(
		count("a name, 20,000 series", firstFamily),
		count("a name and two regular expressions", firstFamily+`{instance=~"app-1.*",handler!~".*/1[0-9]"}`),
		count("regular expressions alone", `{__name__=~"app_component_[12].*",instance=~".*7\\.example.*",handler=~".+1[05]"}`),
		list("label names", "labels"),
		list("label values", "label/handler/values"),
		list("label values of one name", "label/instance/values", "match[]", firstFamily),
		list("label values of a whole job", "label/__name__/values", "match[]", `{job="app"}`),
		list("the series of one target", "series", "match[]", `{instance="app-7.example:8080"}`),
	)
	return func(servers []*server) error {
		if err := forEach(servers, p.fill); err != nil {
			return err
		}
		// VictoriaMetrics has no log, and needs this long to have it all on disk and its index merged.
		time.Sleep(10 * time.Second)
		if err := e.ask(servers, ""); err != nil {
			return err
		}
		if err := forEach(servers, p.timeRestarts); err != nil {
			return err
		}
		return e.ask(servers, ", after a clean stop")
	}, nil
}

func (p *pushes) fill(s *server) error {
	if err := s.start(noTargets, false); err != nil {
		return err
	}
	if err := s.send(p.protocol, p.passes...); err != nil {
		return err
	}
	return errors.Join(p.expectStored(s), s.awaitIdle())
}

func (p *pushes) timeRestarts(s *server) error {
	for _, stop := range []struct {
		name   string
		signal syscall.Signal
	}{{"kill -9", syscall.SIGKILL}, {"a clean stop", syscall.SIGTERM}} {
		s.stop(stop.signal)
		began := time.Now()
		if err := s.start(noTargets, false); err != nil {
			return err
		}
		s.report("seconds to ready after "+stop.name, time.Since(began).Seconds())
		if err := p.expectStored(s); err != nil {
			return err
		}
		s.report("seconds to three right answers after "+stop.name, time.Since(began).Seconds())
	}
	return s.awaitIdle()
}
