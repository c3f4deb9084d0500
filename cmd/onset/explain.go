package main

import (
	"context"
	"errors"
	"time"

	"github.com/onset-metrics/onset/internal/tools/client"
)

func addExplain(c *cli) {
	command := c.Command("explain", "Ask a running server why a series has its increase: each sample, its start, and what it adds."+exitCodes)
	var q question
	q.declare(command)
	var window time.Duration
	command.Flag("window", "How far back from --time to look.").Default("5m").SetValue(duration(&window))
	command.Arg("SELECTOR", "The series, such as 'errors_total{code=\"500\"}', or - for standard input.").Required().StringVar(&q.text)

	c.does(command, func(ctx context.Context) error {
		server, err := q.prepare(ctx)
		if err != nil {
			return err
		}
		explanation, reply, err := server.Explain(ctx, q.text, q.at, window)
		switch {
		case err != nil:
			return c.unanswered(q.text, err)
		case explanation.Series == nil:
			return errors.New("no series matches the selector in or near that window")
		case q.json:
			return couldNotRun(reply.PrintJSON(c.stdout))
		}
		return couldNotRun(client.PrintExplanation(c.stdout, explanation))
	})
}
