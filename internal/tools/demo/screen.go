package demo

import (
	"fmt"
	"io"
	"math"
	"net/url"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/query/explain"
)

const (
	// quietTime is how long a log goes without a table when there is no news.
	quietTime = 10 * time.Second
	shownNews = 3

	clearScreen, home, clearLine, clearRest = "\x1b[2J", "\x1b[H", "\x1b[K", "\x1b[J"
)

// row is one metric's increase since the shop opened. An answer is nil where there is no result.
type row struct {
	title, metric, why string
	truth              int
	onset, blind       *explain.Number
}

// screen fits a terminal of 80 by 24, or else writes a log.
type screen struct {
	out    io.Writer
	redraw bool
	url    string

	news    []string
	shownAt time.Duration
}

func (s *screen) heading() string {
	return "Onset is watching a small shop. Ctrl-C ends the demo and removes its data.\n\n" +
		"Query:   " + s.url + "/query?g0.expr=" + url.QueryEscape("increase("+ordersName+"[5m])") + "\n" +
		"Explain: " + s.url + "/explain?query=" + errorsName + "&window=1m\n"
}

const legend = `
Onset knows when each counter was zero, so it adds up every event once.
The start-blind answer is Prometheus's increase() on the very same samples.
This shop crashes only just after a scrape. A real one would also lose the
events since its last scrape, which no server can count.
`

func (s *screen) begin() {
	if s.redraw {
		fmt.Fprint(s.out, clearScreen+home+s.heading()+"\nStarting...\n")
	} else {
		fmt.Fprint(s.out, s.heading()+legend)
	}
}

func (s *screen) show(age time.Duration, news string, rows []row) (err error) {
	if news != "" {
		news = fmt.Sprintf("%6s  %s\n", age, news)
		s.news = append(s.news[max(0, len(s.news)-shownNews+1):], news)
	}
	switch {
	case s.redraw:
		frame := s.heading() + "\n" + table(age, rows) + legend + "\n" + strings.Join(s.news, "")
		// Clearing after the text would take the last character of a line that fills the width.
		_, err = io.WriteString(s.out, home+clearLine+strings.ReplaceAll(frame, "\n", "\n"+clearLine)+clearRest)
	case news != "" || age-s.shownAt >= quietTime:
		s.shownAt = age
		_, err = io.WriteString(s.out, "\n"+strings.TrimLeft(news, " ")+table(age, rows))
	}
	return err
}

func table(age time.Duration, rows []row) string {
	const layout = "%-14s %6v %6s %12s  %s"
	text := fmt.Sprintf(layout+"\n", "After "+age.String(), "True", "Onset", "Start-blind", "Why start-blind is off")
	for _, r := range rows {
		var why string
		if r.truth > 0 && (r.blind == nil || math.Abs(float64(*r.blind)-float64(r.truth)) >= 0.05) {
			why = r.why
		}
		text += strings.TrimRight(fmt.Sprintf(layout, r.title, r.truth, answer(r.onset, "%g"), answer(r.blind, "%.1f"), why), " ") + "\n"
	}
	return text
}

func answer(n *explain.Number, format string) string {
	if n == nil {
		return "none"
	}
	return fmt.Sprintf(format, float64(*n))
}
