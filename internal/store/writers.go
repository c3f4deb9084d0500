package store

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/index"
)

const (
	// problemAge is how long a problem is shown after it last happened.
	problemAge  = time.Hour
	maxProblems = 20_000
	// maxShownBytes bounds the names that are kept with a problem.
	maxShownBytes = 1024
)

// problems is what went wrong lately, by writer. The store's lock guards it.
type problems struct {
	byKey  map[problemKey]*metric.Problem
	pruned int64
}

type problemKey struct {
	metric.Writer
	reason metric.Reason
}

func writerOf(source metric.Source, eachLabel func(func(labels.Label))) metric.Writer {
	w := metric.Writer{Source: source}
	eachLabel(func(l labels.Label) {
		switch l.Name {
		case model.JobLabel:
			w.Job = l.Value
		case model.InstanceLabel:
			w.Instance = l.Value
		}
	})
	return w
}

func (s *Store) writerOfSlot(source metric.Source, slot uint32) metric.Writer {
	return writerOf(source, func(each func(labels.Label)) { s.head.Index.Range(slot, each) })
}

// batchProblem is a problem of the batch in hand, with the label pairs that name its writer.
// A faulty writer has one for row after row.
type batchProblem struct {
	problem       *metric.Problem
	job, instance uint32
}

func (p *batchProblem) isOf(series *index.Memory, slot uint32, reason metric.Reason) bool {
	return p.problem != nil && p.problem.Reason == reason && series.HasPair(slot, p.job) && series.HasPair(slot, p.instance)
}

// noteProblem counts a reason against the writer of a row.
func (w *writer) noteProblem(row int, reason metric.Reason) {
	s, b := w.store, w.batch
	if b.Refs[row] != 0 && w.lastProblem.isOf(&s.head.Index, w.slots[row].slot, reason) {
		w.lastProblem.problem.Count++
		return
	}
	var ls labels.Labels
	var writer metric.Writer
	if b.Refs[row] != 0 {
		writer = s.writerOfSlot(b.Source, w.slots[row].slot)
	} else if i, named := slices.BinarySearchFunc(b.Series, row, func(s metric.SeriesRow, row int) int { return s.Row - row }); named || i > 0 {
		// A series that was not let in is named by this row, or by the nearest before it.
		if !named {
			i--
		}
		ls = b.Series[i].Labels
		writer = writerOf(b.Source, ls.Range)
	}
	problem := s.problems.get(problemKey{writer, reason}, w.now)
	if problem == nil {
		return
	}
	if problem.Count++; problem.LastSeen != w.now {
		if ls.IsEmpty() && b.Refs[row] != 0 {
			ls = index.Labels(&s.head.Index, w.slots[row].slot, &w.builder)
		}
		name := ls.String()
		problem.LastSeen, problem.Series = w.now, strings.Clone(name[:min(len(name), maxShownBytes)])
	}
	job, hasJob := s.head.Index.Pair(model.JobLabel, writer.Job)
	instance, hasInstance := s.head.Index.Pair(model.InstanceLabel, writer.Instance)
	if hasJob && hasInstance {
		w.lastProblem = batchProblem{problem, job, instance}
	}
}

// get returns nil if there is no room for another problem.
func (p *problems) get(key problemKey, now int64) *metric.Problem {
	if now-p.pruned > time.Minute.Milliseconds() {
		p.pruned = now
		maps.DeleteFunc(p.byKey, func(_ problemKey, problem *metric.Problem) bool { return isPast(problem, now) })
	}
	problem := p.byKey[key]
	if problem == nil && len(p.byKey) < maxProblems && len(key.Job)+len(key.Instance) <= maxShownBytes {
		if p.byKey == nil {
			p.byKey = map[problemKey]*metric.Problem{}
		}
		key.Job, key.Instance, problem = strings.Clone(key.Job), strings.Clone(key.Instance), &metric.Problem{Reason: key.reason}
		p.byKey[key] = problem
	}
	return problem
}

func isPast(problem *metric.Problem, now int64) bool {
	return now-problem.LastSeen > problemAge.Milliseconds()
}

// Writers describes the targets and senders that have live series in memory or recent problems, in no order.
func (s *Store) Writers() []*metric.WriterStatus {
	all := map[metric.Writer]*metric.WriterStatus{}
	statusOf := func(w metric.Writer) *metric.WriterStatus {
		if all[w] == nil {
			all[w] = &metric.WriterStatus{Writer: w}
		}
		return all[w]
	}
	now := s.now()
	for from, more := uint32(0), true; more; from += seriesPerLock {
		s.mu.RLock()
		for slot := from; slot < min(from+seriesPerLock, s.head.Slots()); slot++ {
			if series := s.head.At(slot); series.IsLive() && series.Source != metric.Verbatim {
				status := statusOf(s.writerOfSlot(series.Source, slot))
				status.Series, status.LastTime = status.Series+1, max(status.LastTime, series.NewestTime())
				countStart(status, s.head.Previous(slot, series, new(metric.Sample)))
			}
		}
		more = from+seriesPerLock < s.head.Slots()
		s.mu.RUnlock()
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	for key, problem := range s.problems.byKey {
		if !isPast(problem, now.UnixMilli()) {
			status := statusOf(key.Writer)
			status.Problems = append(status.Problems, *problem)
		}
	}
	return slices.Collect(maps.Values(all))
}

func countStart(status *metric.WriterStatus, last *metric.Sample) {
	if last == nil || last.Flags.Source() == metric.Verbatim || last.Flags.Has(metric.Untyped) {
		return
	}
	switch status.Counters++; {
	case last.Flags.Has(metric.Inferred):
		status.Inferred++
	case last.Flags.Has(metric.Repaired):
		status.Repaired++
	case last.Start != 0:
		status.Reported++
	}
}
