package otlp

import (
	"bytes"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// maxQueued is how many points wait before they are stored.
	maxQueued = 4 << 10
	// A batch ends at batchBytes of labels, histograms and exemplars, or at push.BatchRows.
	batchBytes = 4 << 20
	rowBytes   = 64
	// reportBytes is about what a process takes in a request's map of reports.
	reportBytes = 80
)

// queued is a point that waits to be stored or, with no stream, a resource's target_info.
type queued struct {
	resource *resource
	stream   *stream
	message  []byte
	// shift is added to the point's time, in milliseconds.
	shift int64
	// movable says that it may be shifted if its millisecond is taken.
	movable bool
}

// rowSource says where a row of the batch came from.
type rowSource struct {
	queued int32
	// derived rows only describe a point, which is not lost if they are.
	derived bool
}

// ingestion takes one request to the store. It is the request's push.Rows.
type ingestion struct {
	receiver *Receiver
	naming   *naming
	ticket   *push.Ticket
	request  *push.Request
	// fromSDK says that an SDK's own exporter sent the request.
	fromSDK bool
	// mayLackReports says that its resources may have reported before the receiver began.
	mayLackReports bool
	// takenVersion is that of the receiver's taken names, with those of this request.
	takenVersion uint32

	// queue[first:next] are in the batch.
	queue       []queued
	first, next int
	sources     []rowSource
	lastRefused int
	// labelBytes is the size of the batch's labels, and weight that of its histograms and exemplars.
	labelBytes, weight int
	// claimed is the most that the ticket has covered of a batch and the reports.
	claimed int
	// budget is how many more bytes of labels the request may expand to, before this batch.
	budget int

	reports    map[process]reportTimes
	lastReport report
	// seriesLeftOut is set if a limit has kept series from the store, which would later take them for new.
	seriesLeftOut bool
	buffers
}

// report is a process at one time, in nanoseconds, and what bornAfter has said of it.
type report struct {
	process process
	time    uint64
	// closeAfter is the time of the report before, if that is within maxShift, or else 0.
	closeAfter uint64
	bornAfter  int64
	asked      bool
}

// buffers are reused from point to point, and from request to request.
type buffers struct {
	point, exemplar point
	// rows are the point's, and described has the labels and metadata of those with no ref.
	rows        []row
	described   []metric.SeriesRow
	keys        []push.Key
	known       []push.Known
	base, pairs labelSet
	builder     labels.ScratchBuilder
	scratch     []byte
	// introduced holds the series that the batch has described.
	introduced map[push.Key]bool
}

// run stores a checked request.
func (in *ingestion) run(body []byte) error {
	in.noteTakenNames(body)
	for f := (protobuf.Fields{Rest: body}); f.Next(); {
		if f.ID != otlpmap.ItemsField || len(f.Bytes) == 0 {
			continue
		}
		if err := in.addResource(f.Bytes); err != nil {
			return err
		}
	}
	return in.flush()
}

func (in *ingestion) addResource(b []byte) error {
	r := &resource{body: b}
	r.read(b, in.naming.key, 0)
	r.isSDK = in.fromSDK || bytes.Contains(r.message, []byte(sdkAttributePrefix))
	for scopes := (protobuf.Fields{Rest: b}); scopes.Next(); {
		if scopes.ID != otlpmap.ChildrenField || len(scopes.Bytes) == 0 {
			continue
		}
		s := &scope{resource: r}
		s.read(scopes.Bytes, r.key, r.identity)
		for metrics := (protobuf.Fields{Rest: scopes.Bytes}); metrics.Next(); {
			if metrics.ID != otlpmap.ChildrenField || len(metrics.Bytes) == 0 {
				continue
			}
			if err := in.addMetric(s, metrics.Bytes); err != nil {
				return err
			}
		}
	}
	return in.enqueue(queued{resource: r})
}

func (in *ingestion) addMetric(scope *scope, b []byte) error {
	s := &stream{scope: scope}
	s.read(b)
	for points := (protobuf.Fields{Rest: s.data}); points.Next(); {
		if points.ID != otlpmap.ItemsField {
			continue
		}
		if err := in.enqueue(queued{resource: scope.resource, stream: s, message: points.Bytes}); err != nil {
			return err
		}
	}
	return nil
}

func (in *ingestion) enqueue(q queued) error {
	in.queue = append(in.queue, q)
	if len(in.queue) < maxQueued {
		return nil
	}
	return in.flush()
}

// flush stores the queue, in as many batches as it takes.
func (in *ingestion) flush() error {
	for in.first = 0; in.first < len(in.queue); in.first = in.next {
		if err := in.request.Append(in); err != nil {
			return err
		}
		in.budget -= in.labelBytes
		refused, _ := in.request.Batch.Outcome.LimitRefusals()
		in.seriesLeftOut = in.seriesLeftOut || in.budget < 0 || refused > 0
	}
	clear(in.queue)
	in.queue = in.queue[:0]
	return nil
}

// Fill implements push.Rows.
func (in *ingestion) Fill(r *push.Request) error {
	in.sources, in.labelBytes, in.weight, in.lastRefused = in.sources[:0], 0, 0, -1
	if in.introduced == nil {
		in.introduced = map[push.Key]bool{}
	}
	clear(in.introduced)
	for in.next = in.first; in.next < len(in.queue) && !in.batchFull(); in.next++ {
		if q := &in.queue[in.next]; q.stream == nil {
			in.addTargetInfo(q.resource)
		} else if reason, err := in.addPoint(q); err != nil {
			r.Report.Refuse(reason, 1, func() (string, string) { return in.name(q), err.Error() })
		}
	}
	needed := in.labelBytes + in.weight + r.Batch.Len()*rowBytes + len(in.reports)*reportBytes
	if more := needed - in.claimed; more > 0 {
		in.claimed += more
		return in.ticket.Grow(more)
	}
	return nil
}

func (in *ingestion) batchFull() bool {
	return in.request.Batch.Len() >= push.BatchRows || in.labelBytes+in.weight >= batchBytes
}

// Point implements push.Rows, which calls it for each refused row in turn, and reports a point
// whenever the number changes. A row whose loss is no loss to the sender repeats the last number.
func (in *ingestion) Point(row int) int {
	if source := in.sources[row]; !source.derived && !in.tryLater(row) {
		in.lastRefused = int(source.queued)
	}
	return in.lastRefused
}

// Name implements push.Rows.
func (in *ingestion) Name(row int) string { return in.name(&in.queue[in.sources[row].queued]) }

// noteReport notes that the current point's process reported at its time.
func (in *ingestion) noteReport(r *resource) {
	p, time := in.processOf(r, &in.point), in.point.numbers[otlpmap.TimeRole]
	if p == in.lastReport.process && time == in.lastReport.time {
		return
	}
	in.lastReport = report{process: p, time: time}
	if p.start != 0 && p.start < time {
		times := in.reports[p].with(time)
		in.reports[p], in.lastReport.closeAfter = times, in.receiver.reports.closeAfter(p, times, time)
	}
}

// noteResource notes that a resource reported at the current point's time.
func (in *ingestion) noteResource(r *resource) {
	anyProcess := in.anyProcessOf(r)
	in.reports[anyProcess] = in.reports[anyProcess].with(in.point.numbers[otlpmap.TimeRole])
}
