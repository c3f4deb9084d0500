package otlpexport

import (
	"cmp"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/temporality"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// mapper turns records into requests. It is all of an export.Protocol but the sending.
type mapper struct {
	external  labels.Labels
	rules     []*relabel.Config
	subtracts bool

	state
	held         holding
	toCumulative temporality.ToCumulative

	toDelta  temporality.ToDelta
	entries  []metric.Entry
	assembly assembly
	round    round
}

// notes is what the series of one table are in OTLP. It has nil for those that are not yet described.
type notes struct{ byNumber paged.Array[*series] }

// These stand in the notes for the series that are not sent: those that relabelling drops, and those that are no metric.
var droppedSeries, noMetric = new(series), new(series)

func noteOf(s metric.LoggedSeries) **series {
	return metric.NotesOf[notes](s.Table()).byNumber.Make(s.Number())
}

// described returns a series that seriesOf has described.
func described(s metric.LoggedSeries) *series { return *noteOf(s) }

func newMapper(d *config.OTLPDestination, external labels.Labels) *mapper {
	return &mapper{
		external: external, rules: d.WriteRelabelConfigs, subtracts: d.UnknownStart == config.UnknownStartSubtract,
		toCumulative: temporality.ToCumulative{Strict: d.StrictDeltas, SentAs: streamOf},
		toDelta:      temporality.ToDelta{Converts: func(s metric.LoggedSeries) bool { return described(s).converts }},
		assembly:     newAssembly(d.Temporality == config.TemporalityDelta),
	}
}

// streamOf tells apart the processes that differ only in their resources, and so share a stored
// series. Given one sum, a destination that tells them apart would count the same events for each.
func streamOf(s metric.LoggedSeries) uint64 { return described(s).stream.id }

// Add implements export.Protocol.
func (m *mapper) Add(record *metric.Record) export.Fill {
	a := &m.assembly
	a.reset()
	for i := range record.Exemplars {
		if s := m.seriesOf(record.Exemplars[i].Series); s != nil {
			a.joined[s] = nil
			m.advance(record.Exemplars[i].Exemplar.Ts)
		}
	}
	entries := m.choose(record.Entries)
	if a.toDelta {
		entries = m.toDelta.Convert(entries)
	} else {
		entries = m.toCumulative.Convert(entries)
	}
	for i := range entries {
		// An amended sample has been sent, and OTLP has no way to change it.
		if e := &entries[i]; e.Arrival != metric.Amended && !a.add(described(e.Series), e) {
			m.round.skip(gaugeHistogram)
		}
	}
	for i := range record.Exemplars {
		e := &record.Exemplars[i]
		if s := m.seriesOf(e.Series); s != nil {
			if encoded := encodeExemplar(&e.Exemplar); !a.addExemplar(s, e.Exemplar.Ts, encoded) {
				m.keepExemplar(s, encoded)
			}
		}
	}
	for i := range a.points {
		p := &a.points[i]
		p.order()
		if a.spread[i] {
			m.gather(p)
		} else {
			m.finish(p)
		}
	}
	m.releaseOverdue()
	return m.round.fill()
}

// Take implements export.Protocol.
func (m *mapper) Take() export.Round { return m.round.take() }

// choose returns the entries that become points, with their series described.
func (m *mapper) choose(entries []metric.Entry) []metric.Entry {
	m.entries = metric.Emptied(m.entries)
	latest := m.Clock
	var staleInfos []*series
	for i := range entries {
		e := &entries[i]
		latest = max(latest, e.Sample.Time)
		s := m.seriesOf(e.Series)
		switch {
		case s == nil:
			if described(e.Series) == droppedSeries {
				m.round.skip(relabelled)
			}
		case s.isTargetInfo() && e.Sample.IsStale():
			staleInfos = append(staleInfos, s)
		case s.isTargetInfo() && m.assembly.takeTargetInfo(s):
		default:
			sample := telling(e)
			s.summed = sample.Flags.Has(metric.Delta) || s.cameAsDelta
			s.converts = s.formOf(sample).hasDeltas() && !s.isExtreme()
			m.entries = append(m.entries, *e)
		}
	}
	// The stale markers of a failed scrape belong to the resource that the target last had.
	for _, s := range staleInfos {
		m.assembly.takeTargetInfo(s)
	}
	m.advance(latest)
	return m.entries
}

// seriesOf returns nil for a series that is not sent.
func (m *mapper) seriesOf(logged metric.LoggedSeries) *series {
	note := noteOf(logged)
	if *note == nil {
		*note = droppedSeries
		stored := logged.Labels()
		if sent, keep := export.Relabel(stored, m.external, m.rules); keep {
			*note = cmp.Or(describe(stored, sent, logged.Metadata()), noMetric)
		}
	}
	if *note == droppedSeries || *note == noMetric {
		return nil
	}
	return *note
}
