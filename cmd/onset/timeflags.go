package main

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/tools/client"
)

const timeForms = " Write now, a time ago such as 1h, Unix seconds or milliseconds, RFC 3339, or as in '2025-01-31 12:00:00', which is in UTC."

// momentFlag is zero unless it is given.
type momentFlag time.Time

func (f *momentFlag) String() string { return time.Time(*f).String() }

func (f *momentFlag) Set(text string) error {
	t, err := client.ParseTime(text, time.Now())
	*f = momentFlag(t)
	return err
}

// boundFlag is an end of a dump, in Unix milliseconds.
type boundFlag int64

// firstBoundInSeconds lies in 2001. A smaller whole number is no time of a real sample in seconds,
// so it is in milliseconds, as scripts that dump test data from 1970 expect.
const firstBoundInSeconds = 1e9

func (f *boundFlag) String() string { return strconv.FormatInt(int64(*f), 10) }

func (f *boundFlag) Set(text string) error {
	if strings.TrimSpace(text) == "" {
		return errors.New("the time is empty")
	}
	number, err := strconv.ParseInt(text, 10, 64)
	if err == nil && number < firstBoundInSeconds {
		*f = boundFlag(number)
		return nil
	}
	t, err := client.ParseTime(text, time.Now())
	*f = boundFlag(t.UnixMilli())
	return err
}
