package otlp

import (
	"math"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// sdkAttributePrefix begins the attributes by which an SDK names itself in its resource.
const sdkAttributePrefix = "telemetry.sdk."

// isSDKExporter reports whether a User-Agent is that of an SDK, which a program can keep out of its resource.
// The Collector calls itself "OpenTelemetry Collector".
func isSDKExporter(userAgent string) bool {
	return strings.Contains(userAgent, "OTel-OTLP-Exporter") || strings.HasPrefix(userAgent, "OTel ")
}

// mayLackReports reports whether the store should be asked for reports that came before the receiver began.
// It should not once series may be new to it for another reason than their birth.
func (r *Receiver) mayLackReports(n *naming) bool {
	r.firstNaming.CompareAndSwap(nil, n)
	return time.Since(r.began) < starts.ReportMemory && r.firstNaming.Load().key == n.key && !r.leftSeriesOut.Load()
}

// moment is how far apart the starts of one process's instruments may be, and the times of one report.
const moment = uint64(time.Second)

// bornAfter returns the time, in milliseconds, of the last report of the current point's process,
// or 0 if there was none since its start. The point must have been noted.
func (in *ingestion) bornAfter(r *resource) int64 {
	current := &in.lastReport
	if current.asked {
		return current.bornAfter
	}
	start := current.process.start
	if start == 0 || start/nanosPerMilli == current.time/nanosPerMilli {
		current.asked, current.bornAfter = true, in.lastReportOfResource(r)
		return current.bornAfter
	}
	last := in.receiver.reports.lastBefore(current.process, current.time)
	if last == 0 {
		siblings := in.siblingReports(r)
		last = max(siblings[start/moment-1], siblings[start/moment], siblings[start/moment+1])
	}
	current.asked = true
	if last > start && last < current.time && current.time-last <= uint64(starts.ReportMemory) {
		current.bornAfter = int64(last / nanosPerMilli)
	}
	return current.bornAfter
}

// lastReportOfResource is bornAfter for a point whose start names no process.
func (in *ingestion) lastReportOfResource(r *resource) int64 {
	current := &in.lastReport
	last := in.receiver.reports.lastBefore(in.anyProcessOf(r), current.time)
	if current.process.start == 0 && current.time-last < moment {
		return 0 // That may be another piece of the same report.
	}
	return int64(last / nanosPerMilli)
}

// siblingReports returns when the starts in a resource's message were last reported, by the moment
// in which they lie. Go's SDK, among others, gives each instrument its own start and reports nothing
// of one until it is used. A like start alone proves nothing, because workers that began together
// can share a resource; one in the same message is of the same process.
func (in *ingestion) siblingReports(r *resource) map[uint64]uint64 {
	if r.siblings != nil {
		return r.siblings
	}
	r.siblings = map[uint64]uint64{}
	var p point
	for scopeBody := range protobuf.EachField(r.body, otlpmap.ChildrenField) {
		for metricBody := range protobuf.EachField(scopeBody, otlpmap.ChildrenField) {
			s := stream{scope: new(scope)}
			s.read(metricBody)
			if !s.accumulates() {
				continue
			}
			for message := range protobuf.EachField(s.data, otlpmap.ItemsField) {
				p.read(s.pointMessage(), message)
				sibling, at := in.processOf(r, &p), p.numbers[otlpmap.TimeRole]
				if last := in.receiver.reports.lastBefore(sibling, at); last != 0 && at-last >= moment {
					r.siblings[sibling.start/moment] = max(r.siblings[sibling.start/moment], last)
				}
			}
		}
	}
	return r.siblings
}

// processOf returns the process of a point. Under other naming rules it is another, because its old
// series are then new to the store.
func (in *ingestion) processOf(r *resource, p *point) process {
	return process{resource: in.anyProcessOf(r).resource, start: p.numbers[otlpmap.StartRole]}
}

// anyProcessOf stands for all processes of a resource. No real one has its start.
func (in *ingestion) anyProcessOf(r *resource) process {
	return process{resource: r.identity ^ uint64(in.naming.key.Digest()), start: math.MaxUint64}
}
