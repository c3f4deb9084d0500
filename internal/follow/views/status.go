package views

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Status is how the views are doing.
type Status struct {
	Views []ViewStatus `json:"views"`
	// BehindBytes is how much of the log they have yet to read.
	BehindBytes int64 `json:"behindBytes"`
	// DroppedSamples counts the samples, selected or not, that left the log before they were read.
	DroppedSamples int64 `json:"droppedSamples"`
	// Error says why they are held up, if they are.
	Error string `json:"error,omitempty"`
}

// ViewStatus is how one view is doing. Its counts are since the server started.
type ViewStatus struct {
	Name            string  `json:"name"`
	Match           string  `json:"match"`
	Output          string  `json:"output"`
	IntervalSeconds float64 `json:"intervalSeconds"`
	Temporality     string  `json:"temporality"`
	StoreInput      bool    `json:"storeInput"`

	// WrittenUntil is the end of the last interval in the store, and LagSeconds how overdue the next is.
	WrittenUntil time.Time `json:"writtenUntil"`
	LagSeconds   float64   `json:"lagSeconds"`
	SeriesIn     int       `json:"seriesIn"`
	SeriesOut    int       `json:"seriesOut"`
	SamplesIn    int64     `json:"samplesIn"`
	SamplesLate  int64     `json:"samplesLate"`
	SamplesOut   int64     `json:"samplesOut"`
	Notes        []Note    `json:"notes"`

	nextDue int64
}

// Note is something out of the ordinary that a view has met.
type Note struct {
	Reason  string    `json:"reason"`
	Message string    `json:"message"`
	Count   int64     `json:"count"`
	Last    time.Time `json:"last"`
	// Series is the one that it last happened to.
	Series string `json:"series"`
}

// Status never waits for the views' work.
func (m *Manager) Status() Status {
	status, now := *m.status.Load(), m.now()
	status.Views = append([]ViewStatus{}, status.Views...)
	for i := range status.Views {
		status.Views[i].LagSeconds = float64(max(0, now-status.Views[i].nextDue)) / 1e3
	}
	return status
}

func (m *Manager) publish() {
	status := &Status{}
	if m.follower != nil {
		status.BehindBytes, status.DroppedSamples = m.follower.Behind(m.at), m.follower.Dropped()
	}
	if m.failure != nil {
		status.Error = m.failure.Error()
	}
	undelivered := map[string]int64{}
	for _, p := range m.state.Outbox {
		if undelivered[p.View] == 0 {
			undelivered[p.View] = p.Time
		}
	}
	for _, v := range m.state.Views {
		written, next := v.Written, v.nextEnd()
		if first := undelivered[v.Name]; first != 0 {
			written, next = first-v.def.Interval(), first
		}
		status.Views = append(status.Views, v.status(written, next))
	}
	m.status.Store(status)
}

func (v *view) status(written, next int64) ViewStatus {
	s, a := &v.def.Settings, v.account
	status := ViewStatus{
		Name: v.Name, Match: s.Match, Output: s.Output, IntervalSeconds: time.Duration(s.Interval).Seconds(),
		Temporality: s.Temporality, StoreInput: *s.StoreInput,
		WrittenUntil: time.UnixMilli(written).UTC(), nextDue: next + v.def.Wait,
		SeriesIn: len(v.heard), SeriesOut: a.seriesOut, SamplesIn: a.samples, SamplesLate: a.late, SamplesOut: a.written,
		Notes: []Note{},
	}
	for r, seen := range a.remarks {
		if seen.count > 0 {
			text := remarkTexts[r]
			status.Notes = append(status.Notes, Note{text.reason, text.message, seen.count, time.UnixMilli(seen.last).UTC(), seen.example.String()})
		}
	}
	return status
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("onset_view_"+name, help, append([]string{"view"}, labels...), nil)
}

var (
	lagDesc        = describe("lag_seconds", "How overdue the view's next output is.")
	seriesInDesc   = describe("input_series", "Live series that the view reads.")
	seriesOutDesc  = describe("output_series", "Live series that the view writes.")
	samplesInDesc  = describe("input_samples_total", "Samples that the view has read.")
	lateDesc       = describe("late_samples_total", "Samples that came after their interval was written, and went into a later one.")
	samplesOutDesc = describe("output_samples_total", "Samples that the view has written.")
	notesDesc      = describe("notes_total", "Times that the view left something out or had to guess, by reason.", "reason")
)

// collector shows the status as metrics, so that those of a removed view go with it.
type collector struct{ manager *Manager }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{lagDesc, seriesInDesc, seriesOutDesc, samplesInDesc, lateDesc, samplesOutDesc, notesDesc} {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, v := range c.manager.Status().Views {
		out <- prometheus.MustNewConstMetric(lagDesc, prometheus.GaugeValue, v.LagSeconds, v.Name)
		out <- prometheus.MustNewConstMetric(seriesInDesc, prometheus.GaugeValue, float64(v.SeriesIn), v.Name)
		out <- prometheus.MustNewConstMetric(seriesOutDesc, prometheus.GaugeValue, float64(v.SeriesOut), v.Name)
		out <- prometheus.MustNewConstMetric(samplesInDesc, prometheus.CounterValue, float64(v.SamplesIn), v.Name)
		out <- prometheus.MustNewConstMetric(lateDesc, prometheus.CounterValue, float64(v.SamplesLate), v.Name)
		out <- prometheus.MustNewConstMetric(samplesOutDesc, prometheus.CounterValue, float64(v.SamplesOut), v.Name)
		counts := map[string]int64{}
		for _, note := range v.Notes {
			counts[note.Reason] = note.Count
		}
		for _, text := range remarkTexts {
			out <- prometheus.MustNewConstMetric(notesDesc, prometheus.CounterValue, float64(counts[text.reason]), v.Name, text.reason)
		}
	}
}
