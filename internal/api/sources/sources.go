// Package sources tells how good the starts of each target and sender are, and how to mend them.
package sources

import (
	"cmp"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Source is a target or a sender: the series that share a job, an instance and a protocol.
type Source struct {
	Job      string `json:"job"`
	Instance string `json:"instance"`
	// Protocol is scrape, otlp, remote_write or statsd.
	Protocol string `json:"protocol"`
	// Format is that of a target's last good page.
	Format string `json:"format,omitempty"`
	Series int    `json:"series"`
	// Counters includes deltas and the parts of histograms and summaries. Those that are not among the
	// next three have no start.
	Counters int `json:"counters"`
	Reported int `json:"reportedStarts"`
	Inferred int `json:"inferredStarts"`
	Repaired int `json:"repairedStarts"`
	// LastSample is in Unix seconds, or 0.
	LastSample float64 `json:"lastSample"`
	// Advice says how to get starts from a source that gives none for some counters.
	Advice   string    `json:"advice,omitempty"`
	Problems []Problem `json:"problems"`
}

// Problem is something that went wrong within the last hour.
type Problem struct {
	Reason  string `json:"reason"`
	Meaning string `json:"meaning"`
	Refused bool   `json:"refused"`
	Count   int64  `json:"count"`
	// LastSeen is in Unix seconds, and Series is the one that it then happened to.
	LastSeen float64 `json:"lastSeen"`
	Series   string  `json:"series"`
	Advice   string  `json:"advice"`
}

// List describes writers in order of job and instance. formats holds those of the targets.
func List(writers []*metric.WriterStatus, formats map[metric.Writer]string) []Source {
	all := make([]Source, 0, len(writers))
	for _, w := range writers {
		s := Source{
			Job: w.Job, Instance: w.Instance, Protocol: w.Source.String(), Format: formats[w.Writer], Series: w.Series,
			Counters: w.Counters, Reported: w.Reported, Inferred: w.Inferred, Repaired: w.Repaired,
			LastSample: float64(w.LastTime) / 1000, Problems: []Problem{},
		}
		// Remote Write 1.0 does not say which series are counters.
		if w.Reported == 0 && (w.Counters > 0 || w.Source == metric.RemoteWrite && w.Series > 0) || w.Reported+w.Inferred+w.Repaired < w.Counters {
			s.Advice = startAdvice[w.Source]
		}
		slices.SortFunc(w.Problems, func(a, b metric.Problem) int { return cmp.Compare(b.Reason, a.Reason) })
		for _, p := range w.Problems {
			s.Problems = append(s.Problems, Problem{
				Reason: p.Reason.String(), Meaning: p.Reason.Explain(), Refused: p.Reason.Refused(), Count: p.Count,
				LastSeen: float64(p.LastSeen) / 1000, Series: p.Series, Advice: problemAdvice[p.Reason],
			})
		}
		all = append(all, s)
	}
	slices.SortFunc(all, func(a, b Source) int {
		return cmp.Or(cmp.Compare(a.Job, b.Job), cmp.Compare(a.Instance, b.Instance), cmp.Compare(a.Protocol, b.Protocol))
	})
	return all
}

var startAdvice = map[metric.Source]string{
	metric.Scrape:      "Turn on created timestamps in the client library, or set process_start for the job if all its counters live in that process.",
	metric.OTLP:        "Have the sender fill in start_time_unix_nano, as the OpenTelemetry SDKs do.",
	metric.RemoteWrite: "Send Remote Write 2.0 with starts: in Prometheus, set protobuf_message to io.prometheus.write.v2.Request and enable st-storage.",
}

const (
	twoWriters = "Give each writer a label of its own, such as instance or service.instance.id."
	trustIt    = "If the source is right, give it the policy trust under onset.starts."
)

var problemAdvice = map[metric.Reason]string{
	metric.StartSkewed:      "Set the source's clock right, for example with NTP.",
	metric.StartWobbled:     "Have the source take its start once, rather than work it out for each report.",
	metric.StartStamped:     "Have the source report when the counter began, not the present or the previous report's time.",
	metric.StartFixed:       "Have the sender give each delta the end of the one before as its start.",
	metric.StartDoubted:     "Have the source report when the counter itself began, not when its collector did, and never set a counter by resetting it. " + trustIt,
	metric.StartRenewed:     "Have the exporter expose the value as a constant metric, rather than reset the counter and add the total. " + trustIt,
	metric.StartMoved:       "Have the source take its start once, rather than work it out from a boot time that drifts.",
	metric.RestartSeenTwice: "Give each replica that writes this series a label of its own.",
	metric.ValueDipped:      "Have the source keep the counter from falling, such as when a part of a sum leaves, or declare it a gauge. " + trustIt,
	metric.ValueRecovered:   "Have the source leave out a counter that it failed to read, rather than report 0 or an old value.",
	metric.ValueReturned:    "Have the source leave out a counter that it could read only in part. If several processes answer at one address, scrape each.",
	metric.BucketFell:       "Have the source keep its buckets cumulative over time, not over a rolling window.",
	metric.BucketAppeared:   "Have the source report all of a histogram's buckets every time, even empty ones.",
	metric.LateTooHigh:      "Check the source's clock, and look for two writers or for relabelling that makes two series one.",
	metric.NewcomerTooLarge: "Have the source report starts, or show its counters from 0. " + trustIt,
	metric.NewcomerMirrored: "Have the exporter fail the scrape while it cannot reach the system whose counters it mirrors.",
	metric.SeriesRenamed:    "Keep labels that can change off counters, and put them on an info metric.",
	metric.HistogramMended:  "Update the sender's SDK: it reads a histogram while that is being changed.",
	metric.OtherWriter:      twoWriters,
	metric.WriterResumed:    twoWriters,
	metric.Overlap:          twoWriters,
	metric.OverlapCut:       twoWriters,
	metric.OverlapDropped:   twoWriters,
	metric.Conflict:         "Look for two writers with the same labels, or for relabelling that makes two series one.",
	metric.TooOld:           "Check the source's clock and timestamps, or lengthen the retention time.",
	metric.TooNew:           "Check the source's clock, and that its timestamps are in the right unit.",
	metric.SeriesLimit:      "Drop labels with many values, or raise max_series or the entry of series_limits.",
	metric.MemoryLimit:      "Drop labels with many values, or give the server more memory.",
	metric.Invalid:          "Mend the source's histograms: their counts and buckets must agree.",
}
