package admit

import (
	"maps"
	"slices"
	"sort"
	"strings"
	"sync"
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

// problems is what went wrong lately, by writer.
type problems struct {
	// mu protects all fields.
	mu     sync.Mutex
	byKey  map[problemKey]*metric.Problem
	pruned int64
	// overlapping holds the series with two writers that have been named in the log since namedSince.
	overlapping map[uint32]bool
	namedSince  time.Time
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

func (a *Admitter) writerOfSlot(source metric.Source, slot uint32) metric.Writer {
	return writerOf(source, func(each func(labels.Label)) { a.Head.Index.Range(slot, each) })
}

// batchProblems is those of the batch in hand. They are passed on together at its end.
type batchProblems struct {
	byKey map[problemKey]*batchProblem
	// last is the latest, with the label pairs that name its writer. A faulty writer has it row after row.
	last          *batchProblem
	job, instance uint32
}

type batchProblem struct {
	reason   metric.Reason
	count    int64
	firstRow int
}

// noteProblem counts a reason against the writer of a row.
func (w *writer) noteProblem(row int, reason metric.Reason) {
	p, at, series := &w.faults, w.rows[row], &w.Head.Index
	if at.series != nil && p.last != nil && p.last.reason == reason && series.HasPairs(at.slot, p.job, p.instance) {
		p.last.count++
		return
	}
	key := problemKey{reason: reason}
	p.job, p.instance = 0, 0
	if at.series != nil {
		key.Writer = w.writerOfSlot(w.batch.Source, at.slot)
		p.job, p.instance = series.PairOf(at.slot, model.JobLabel), series.PairOf(at.slot, model.InstanceLabel)
	} else {
		key.Writer = writerOf(w.batch.Source, w.labelsOfRow(row).Range)
	}
	p.last = p.byKey[key]
	if p.last == nil && len(p.byKey) < maxProblems {
		if p.byKey == nil {
			p.byKey = map[problemKey]*batchProblem{}
		}
		p.last = &batchProblem{reason: reason, firstRow: row}
		p.byKey[key] = p.last
	}
	if p.last != nil {
		p.last.count++
	}
}

func (w *writer) labelsOfRow(row int) labels.Labels {
	if at := w.rows[row]; at.series != nil {
		return index.Labels(&w.Head.Index, at.slot, &w.builder)
	}
	// A series that was not let in is named by this row, or by the nearest before it.
	named := w.batch.Series
	after := sort.Search(len(named), func(i int) bool { return named[i].Row > row })
	if after == 0 {
		return labels.EmptyLabels()
	}
	return named[after-1].Labels
}

// shown names a series for a message.
func shown(ls labels.Labels) string {
	name := ls.String()
	return strings.Clone(name[:min(len(name), maxShownBytes)])
}

// reportProblems passes on the batch's problems, and names some series with two writers in the log.
func (w *writer) reportProblems() {
	p, now := &w.problems, w.now.UnixMilli()
	for key, found := range w.faults.byKey {
		series := shown(w.labelsOfRow(found.firstRow))
		p.mu.Lock()
		if problem := p.get(key, now); problem != nil {
			problem.Count += found.count
			problem.LastSeen, problem.Series = now, series
		}
		p.mu.Unlock()
	}
	w.faults = batchProblems{}

	for _, note := range w.batch.Outcome.Notes {
		if note.Reason.IsOverlap() && p.mayName(w.rows[note.Row].slot, w.now) {
			w.Logger.Warn("Overlap: "+note.Reason.Explain()+"; give each writer a label of its own",
				"series", w.labelsOfRow(note.Row).String(), "source", w.batch.Source.String())
		}
	}
}

// mayName keeps the series with two writers from flooding the log.
func (p *problems) mayName(slot uint32, now time.Time) bool {
	const perMinute = 10
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.overlapping == nil || now.Sub(p.namedSince) >= time.Minute {
		p.namedSince, p.overlapping = now, map[uint32]bool{}
	}
	if len(p.overlapping) == perMinute || p.overlapping[slot] {
		return false
	}
	p.overlapping[slot] = true
	return true
}

// get returns nil if there is no room for another problem. It needs the lock.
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
func (a *Admitter) Writers() []*metric.WriterStatus {
	all := map[metric.Writer]*metric.WriterStatus{}
	statusOf := func(w metric.Writer) *metric.WriterStatus {
		if all[w] == nil {
			all[w] = &metric.WriterStatus{Writer: w}
		}
		return all[w]
	}
	view := a.Head.OpenLatest(nil)
	defer view.Close()
	for slot := range a.Head.Slots() {
		series := a.Head.Status(slot)
		if !series.IsLive || series.Source == metric.Verbatim {
			continue
		}
		status := statusOf(a.writerOfSlot(series.Source, slot))
		status.Series++
		status.LastTime = max(status.LastTime, series.NewestTime)
		if series.HasValue {
			countStart(status, &series.Previous)
		}
	}
	now := a.Now()
	a.problems.mu.Lock()
	defer a.problems.mu.Unlock()
	for key, problem := range a.problems.byKey {
		if !isPast(problem, now.UnixMilli()) {
			status := statusOf(key.Writer)
			status.Problems = append(status.Problems, *problem)
		}
	}
	return slices.Collect(maps.Values(all))
}

func countStart(status *metric.WriterStatus, last *metric.Sample) {
	if last.Flags.Source() == metric.Verbatim || last.Flags.Has(metric.Untyped) {
		return
	}
	status.Counters++
	switch {
	case last.Flags.Has(metric.Inferred):
		status.Inferred++
	case last.Flags.Has(metric.Repaired):
		status.Repaired++
	case last.Start != 0:
		status.Reported++
	}
}
