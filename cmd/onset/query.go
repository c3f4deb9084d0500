package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/tools/client"
)

func addQuery(c *cli) {
	command := c.Command("query", "Ask a running server a PromQL query, at one time or, with --start, over a range."+exitCodes)
	var q question
	q.declare(command)
	var start, end time.Time
	var step time.Duration
	command.Flag("start", "The beginning of a range, in the forms of --time.").PlaceHolder("TIME").SetValue((*momentFlag)(&start))
	command.Flag("end", "The end of the range. By default, now.").PlaceHolder("TIME").SetValue((*momentFlag)(&end))
	command.Flag("step", "The time between the points of the range. By default, a sixtieth of it.").PlaceHolder("DURATION").SetValue(duration(&step))
	command.Arg("QUERY", "The query, or - for standard input.").Required().StringVar(&q.text)

	c.does(command, func(ctx context.Context) error {
		if start.IsZero() && (!end.IsZero() || step != 0) || !start.IsZero() && !q.at.IsZero() {
			return couldNotRun(errors.New("give either --time, or --start with any of --end and --step"))
		}
		server, err := q.prepare(ctx)
		if err != nil {
			return err
		}
		var reply *client.Reply
		if start.IsZero() {
			reply, err = server.Query(ctx, q.text, q.at)
		} else {
			reply, err = server.QueryRange(ctx, q.text, start, cmp.Or(end, time.Now()), step)
		}
		if err != nil {
			return c.unanswered(q.text, err)
		}
		defer reply.PrintNotes(c.stderr)
		if q.json {
			return couldNotRun(reply.PrintJSON(c.stdout))
		}
		rows, err := reply.PrintTable(c.stdout)
		if err == nil && rows == 0 {
			fmt.Fprintln(c.stderr, "The result is empty.")
		}
		return couldNotRun(err)
	})
}

// serverFlags say which server a command asks, and how.
type serverFlags struct {
	httpFlags
	url string
}

func (f *serverFlags) declare(command *kingpin.CmdClause) {
	command.Flag("url", "The server, with any route prefix.").Default("http://" + loopbackWebAddress).StringVar(&f.url)
	f.httpFlags.declare(command)
}

func (f *serverFlags) connect() (*client.Client, error) {
	web, err := f.client()
	if err != nil {
		return nil, err
	}
	server, err := client.New(f.url, web)
	if err != nil {
		return nil, couldNotRun(fmt.Errorf("--url: %w", err))
	}
	return server, nil
}

// question is what query and explain share.
type question struct {
	serverFlags
	text string
	at   time.Time
	json bool
}

func (q *question) declare(command *kingpin.CmdClause) {
	q.serverFlags.declare(command)
	command.Flag("json", "Write the data of the API's reply as JSON.").BoolVar(&q.json)
	command.Flag("time", "The time to ask about. By default, now."+timeForms).PlaceHolder("TIME").SetValue((*momentFlag)(&q.at))
}

// prepare reads the text from standard input if it is to come from there.
func (q *question) prepare(ctx context.Context) (*client.Client, error) {
	if q.text == "" || q.text == "-" {
		_, saved, err := readInput(ctx, "-")
		if err != nil {
			return nil, err
		}
		if saved, err = textfile.CleanUTF8(saved); err != nil {
			return nil, err
		}
		q.text = strings.TrimRight(string(saved), " \t\n")
		if q.text == "" {
			return nil, errors.New("the query is empty")
		}
	}
	return q.connect()
}

func (c *cli) unanswered(text string, err error) error {
	refusal, ok := errors.AsType[client.Refusal](err)
	if !ok {
		return couldNotRun(err)
	}
	fmt.Fprintf(c.stderr, "onset: %v\n%s", refusal, refusal.Pointer(text))
	return loggedError{err}
}
