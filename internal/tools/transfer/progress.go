package transfer

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	barWidth    = 30
	barInterval = 100 * time.Millisecond
	// lineInterval keeps the log of a long import short.
	lineInterval = 10 * time.Second
	clearLine    = "\r\x1b[K"
)

// Meter shows the progress of an import: as a bar on a terminal, and as a line now and then elsewhere.
type Meter struct {
	w        io.Writer
	terminal bool
	now      func() time.Time

	stage string
	// began is when the stage stood at firstShare, which is above 0 for an import that resumes.
	began, shown time.Time
	firstShare   float64
}

// NewMeter returns a meter that writes to w.
func NewMeter(w io.Writer, terminal bool) *Meter {
	return &Meter{w: w, terminal: terminal, now: time.Now}
}

// Show is an Options.Progress.
func (m *Meter) Show(stage string, share float64) {
	now, interval := m.now(), lineInterval
	if m.terminal {
		interval = barInterval
	}
	if stage != m.stage {
		m.stage, m.began, m.firstShare = stage, now, share
	} else if now.Sub(m.shown) < interval {
		return
	}
	m.shown = now
	text, took := stage, now.Sub(m.began)
	share = min(share, 1)
	if share < 0 {
		text += fmt.Sprintf(" (%s)", took.Round(time.Second))
	} else {
		if filled := int(share * barWidth); m.terminal {
			text += " [" + strings.Repeat("=", filled) + strings.Repeat(" ", barWidth-filled) + "]"
		}
		text += fmt.Sprintf(" %d%%", int(share*100))
		if done := share - m.firstShare; done > 0.001 && took >= time.Second {
			text += fmt.Sprintf(", about %s left", time.Duration(float64(took)*(1-share)/done).Round(time.Second))
		}
	}
	if m.terminal {
		fmt.Fprint(m.w, clearLine, text)
	} else {
		fmt.Fprintln(m.w, text)
	}
}

// Clear takes the bar away.
func (m *Meter) Clear() {
	if m.terminal && m.stage != "" {
		fmt.Fprint(m.w, clearLine)
	}
}
