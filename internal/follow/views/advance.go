package views

import (
	"context"
	"errors"
	"fmt"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

const (
	// saveEvery bounds, in milliseconds, how much log is kept for views that have nothing to write.
	saveEvery = 60_000
	// outboxPoints is the size at which the outbox is delivered before more intervals are cut.
	outboxPoints = 100_000

	// retryWait is the longest that common senders pause between two tries, and backlogWait the longest
	// that output waits for them in all.
	retryWait   = 30_000
	backlogWait = 5 * 60_000
	// backlogPause is how long a backlog must have ceased to arrive before it is taken to be complete.
	backlogPause = 2_000
)

// backlog holds output back after an outage, while senders deliver what they could not.
type backlog struct {
	// outageEnd is when the outage ended, and until when output waits.
	outageEnd, until int64
}

// expect begins the wait. Senders back off about as long as they have been failing.
func (b *backlog) expect(outageStart, now int64) {
	*b = backlog{outageEnd: now, until: now + min(now-outageStart, retryWait)}
}

// extend is called when a sample from before the end of the outage arrives.
func (b *backlog) extend(now int64) {
	if now < b.until {
		b.until = min(max(b.until, now+backlogPause), b.outageEnd+backlogWait)
	}
}

// routes is what is noted on a table of the log's series: the place of each in the views that select it.
type routes struct {
	generation int
	// lists holds one more than each series' index in inputs, or 0 if that is not yet worked out.
	lists paged.Array[uint32]
	// inputs begins with the empty list, which all share that no view selects.
	inputs [][]*input
}

// advance reads the log and writes the intervals that are due.
func (m *Manager) advance(ctx context.Context) error {
	if err := m.deliver(); err != nil {
		return err
	}
	// An interval is due only if it was before the reading began.
	now := m.now()
	dues := m.lastDues(now)
	if errors.Is(m.failure, metric.ErrUnavailable) {
		// Senders were turned away too.
		m.backlog.expect(m.failingSince, now)
	}
	if err := m.read(ctx); err != nil {
		return err
	}
	for i, v := range m.state.Views {
		for due := dues[i]; v.Written < due && now >= m.backlog.until && ctx.Err() == nil; {
			if points := v.cutNext(due, now); len(points) > 0 {
				m.state.Outbox, m.unsaved = append(m.state.Outbox, points...), true
			}
			v.account.seriesOut = v.seriesOut()
			if len(m.state.Outbox) >= outboxPoints {
				if err := m.deliver(); err != nil {
					return err
				}
			}
		}
	}
	m.unsaved = m.unsaved || m.at != m.savedAt && now-m.state.SavedAt >= saveEvery
	return m.deliver()
}

// lastDues returns for each view the end of the last interval that has been waited for long enough,
// and that the views it reads have written their part of.
func (m *Manager) lastDues(now int64) []int64 {
	unwritten := make(map[*viewdef.Definition]int64, len(m.state.Views))
	for _, v := range m.state.Views {
		unwritten[v.def] = v.nextEnd()
	}
	dues := make([]int64, len(m.state.Views))
	for i, v := range m.state.Views {
		complete := now - v.def.Delay()
		for _, source := range v.def.Sources {
			complete = min(complete, unwritten[source]-1)
		}
		dues[i] = v.def.LastEnd(complete)
	}
	return dues
}

// read gives the views what is in the log now, and not much of what is added meanwhile.
func (m *Manager) read(ctx context.Context) error {
	noWaiting, cancel := context.WithCancel(ctx)
	cancel()
	for left := m.follower.Behind(m.at); left >= 0; {
		if err := ctx.Err(); err != nil {
			return err
		}
		record, err := m.follower.Next(noWaiting)
		if errors.Is(err, context.Canceled) {
			break
		} else if err != nil {
			return fmt.Errorf("reading the log: %w", err)
		}
		now := m.now()
		for i := range record.Entries {
			e := &record.Entries[i]
			for _, in := range m.inputsOf(e.Series) {
				in.take(e, now)
				if e.Sample.Time < m.backlog.outageEnd {
					m.backlog.extend(now)
				}
			}
		}
		m.at, left = record.End, left-int64(record.Bytes)
	}
	return nil
}

func (m *Manager) inputsOf(series metric.LoggedSeries) []*input {
	r := metric.NotesOf[routes](series.Table())
	if r.inputs == nil || r.generation != m.generation {
		*r = routes{generation: m.generation, inputs: [][]*input{nil}}
	}
	list := r.lists.Make(series.Number())
	if *list == 0 {
		*list = 1
		if inputs := m.newInputs(series); len(inputs) > 0 {
			r.inputs = append(r.inputs, inputs)
			*list = uint32(len(r.inputs))
		}
	}
	return r.inputs[*list-1]
}

func (m *Manager) newInputs(series metric.LoggedSeries) (inputs []*input) {
	ls := series.Labels()
	for _, v := range m.state.Views {
		if v.def.Selects(ls) && !v.def.Wrote(series) {
			inputs = append(inputs, newInput(v, series, ls))
		}
	}
	return inputs
}

// deliver makes the outbox durable, first with the state that it came from and then in the store.
func (m *Manager) deliver() error {
	if m.unsaved {
		if err := m.save(); err != nil {
			return err
		}
	}
	if len(m.state.Outbox) == 0 {
		return nil
	}
	for rest := m.state.Outbox; len(rest) > 0; {
		n := fillBatch(&m.batch, rest)
		if err := m.opts.Store.Append(&m.batch); err != nil {
			return fmt.Errorf("storing the output: %w", err)
		}
		if a := m.accounts[rest[0].View]; a != nil {
			a.wrote(&m.batch, m.now())
		}
		rest = rest[n:]
	}
	if err := m.opts.Store.Sync(); err != nil {
		return fmt.Errorf("storing the output: %w", err)
	}
	m.state.Outbox = nil
	return nil
}

func (m *Manager) save() error {
	next := m.state
	next.SavedAt = m.now()
	err := m.follower.Save(m.at, next.encode())
	if err == nil {
		m.state, m.savedAt, m.unsaved = next, m.at, false
	}
	return err
}
