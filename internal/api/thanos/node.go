package thanos

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"google.golang.org/grpc"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

// InfoPath is the one method that a Node answers before Attach.
const InfoPath = "/thanos.info.Info/Info"

const maxRequestBytes = 4 << 20

// Options configure a Node.
type Options struct {
	// Chunks encodes samples for Thanos to evaluate by itself. If it is nil, such requests are refused.
	Chunks     func(storage.Queryable) storage.SampleAndChunkQueryable
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Node serves Thanos's Info, Query and Store services over HTTP/2.
type Node struct {
	opts     Options
	server   *grpc.Server
	calls    *prometheus.CounterVec
	external atomic.Pointer[labels.Labels]

	engine promql.QueryEngine
	source storage.Queryable
}

// NewNode returns a node that must be given its external labels before it serves.
func NewNode(o Options) *Node {
	n := &Node{opts: o, server: grpc.NewServer(grpc.MaxRecvMsgSize(maxRequestBytes), grpc.WaitForHandlers(true))}
	n.calls = promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "onset_thanos_requests_total",
		Help: "Calls from Thanos, by their gRPC method and status code.",
	}, []string{"method", "code"})
	for service, methods := range map[string][]grpc.StreamDesc{
		"thanos.info.Info": {unary(n, "Info", n.info)},
		"thanos.Query":     {streaming(n, "Query", n.instantQuery), streaming(n, "QueryRange", n.rangeQuery)},
		"thanos.Store": {
			streaming(n, "Series", n.series), unary(n, "LabelNames", n.labelNames), unary(n, "LabelValues", n.labelValues),
		},
	} {
		n.server.RegisterService(&grpc.ServiceDesc{ServiceName: service, Streams: methods}, nil)
	}
	return n
}

// SetExternalLabels sets the labels that tell this node's series from those of the others.
func (n *Node) SetExternalLabels(external labels.Labels) error {
	// A variable that is not set leaves a label empty.
	external = external.WithoutEmpty()
	if external.IsEmpty() {
		return errors.New(`global.external_labels must name this node's shard, as in {shard: "0"}: without it Thanos keeps the answer of only one node`)
	}
	n.external.Store(&external)
	return nil
}

// Attach gives the node its data. No request other than for InfoPath may reach it before.
func (n *Node) Attach(engine promql.QueryEngine, source storage.Queryable) {
	n.engine, n.source = engine, source
}

func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// gRPC would buffer whatever follows the one message.
	r.Body = http.MaxBytesReader(w, r.Body, 2*maxRequestBytes)
	n.server.ServeHTTP(w, r)
}

// Close returns when no call uses the data any more. A cancelled call can outlast its ServeHTTP.
func (n *Node) Close() { n.server.Stop() }

// info claims all of time, because Thanos silently skips a node whose data begins within a window.
func (n *Node) info(context.Context, *wire.Empty) (*wire.InfoResponse, error) {
	external := &wire.LabelSet{Labels: wireLabels(*n.external.Load())}
	return &wire.InfoResponse{
		LabelSets: []*wire.LabelSet{external},
		Component: "sidecar", // Thanos logs a warning about sidecars with equal labels.
		Query:     &wire.Empty{},
		Store: &wire.InfoResponse_Store{
			MaxTime:             math.MaxInt64,
			StripsReplicaLabels: true,
			Databases:           []*wire.InfoResponse_Database{{Labels: external, MaxTime: math.MaxInt64}},
		},
	}, nil
}

func wireLabels(ls labels.Labels) []*wire.Label {
	all := make([]*wire.Label, 0, ls.Len())
	ls.Range(func(l labels.Label) { all = append(all, &wire.Label{Name: l.Name, Value: l.Value}) })
	return all
}
