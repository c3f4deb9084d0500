package otlp

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/prometheus/config"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const defaultLookbackDelta = 5 * time.Minute

// Options configure a Receiver. Store and Gate are required.
type Options struct {
	Store push.Store
	// Gate is shared with the other receivers.
	Gate *push.Gate
	// LookbackDelta is the query engine's, or 0 for its default. It spaces the samples of target_info.
	LookbackDelta time.Duration
	// TypeAndUnitLabels adds the labels __type__ and __unit__ to each series.
	TypeAndUnitLabels bool

	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Receiver takes OTLP metrics. It is the http.Handler of OTLP/HTTP at whatever path it is mounted,
// and serves gRPC through ServeGRPC. It is safe for concurrent use.
type Receiver struct {
	writer            *push.Writer
	gate              *push.Gate
	typeAndUnitLabels bool
	targetInfoStep    int64

	naming   atomic.Pointer[naming]
	reports  reportTable
	instants instantTable
	taken    takenNames
	idle     sync.Pool
	shifted  prometheus.Counter

	// began is when the receiver was made, and firstNaming the naming of its first request.
	began         time.Time
	firstNaming   atomic.Pointer[naming]
	leftSeriesOut atomic.Bool
}

// New returns a receiver with Prometheus's default `otlp:` settings.
func New(o Options) *Receiver {
	r := &Receiver{
		writer: push.NewWriter(o.Store, metric.OTLP, o.Gate.Memory, o.Logger, o.Registerer),
		gate:   o.Gate, typeAndUnitLabels: o.TypeAndUnitLabels, began: time.Now(),
		targetInfoStep: max(cmp.Or(o.LookbackDelta, defaultLookbackDelta).Milliseconds()/2, 1),
		shifted: promauto.With(o.Registerer).NewCounter(prometheus.CounterOpts{
			Name: "onset_otlp_shifted_points_total",
			Help: "Cumulative points moved to a later millisecond because their sender's previous report had theirs.",
		}),
	}
	r.reports.memory = o.Gate.Memory
	r.naming.Store(newNaming(config.DefaultOTLPConfig, o.TypeAndUnitLabels))
	return r
}

// ApplyConfig takes the `otlp:` section for all later requests. It never fails: config.Load has
// already refused a translation strategy that the validation scheme does not allow.
func (r *Receiver) ApplyConfig(cfg *config.Config) error {
	r.naming.Store(newNaming(cfg.OTLPConfig, r.typeAndUnitLabels))
	return nil
}

// export stores a request in protobuf, and returns once it is on disk.
func (r *Receiver) export(ticket *push.Ticket, header http.Header, body []byte) (acknowledgement, error) {
	if err := otlpmap.RequestMessage.Check(body, 0); err != nil {
		return acknowledgement{}, fmt.Errorf("the body is not valid OTLP: %w", err)
	}
	request := r.writer.Begin()
	defer request.Close()
	request.Settled = metric.IsSettled(header)
	if err := r.ingest(request, ticket, body, isSDKExporter(header.Get("User-Agent"))); err != nil {
		return acknowledgement{}, err
	}
	if err := request.Sync(); err != nil {
		return acknowledgement{}, storeError(err)
	}
	return acknowledgement{rejected: request.Report.Refused(), message: request.Report.Message()}, nil
}

func (r *Receiver) ingest(request *push.Request, ticket *push.Ticket, body []byte, fromSDK bool) error {
	in, ok := r.idle.Get().(*ingestion)
	if !ok {
		in = &ingestion{reports: map[process]reportTimes{}}
	}
	*in = ingestion{
		receiver: r, naming: r.naming.Load(), ticket: ticket, request: request, fromSDK: fromSDK,
		budget: baseBudget + budgetFactor*len(body),
		queue:  in.queue, sources: in.sources, reports: in.reports, buffers: in.buffers,
	}
	in.mayLackReports = r.mayLackReports(in.naming)
	if err := in.run(body); err != nil {
		return storeError(err)
	}
	if in.seriesLeftOut {
		r.leftSeriesOut.Store(true)
	} else if len(in.reports) > 0 {
		r.reports.record(in.reports, time.Now())
	}
	clear(in.reports)
	// The buffers point into the body, which a pool should not keep alive if it is large.
	if len(body) <= batchBytes {
		r.idle.Put(in)
	}
	return nil
}
