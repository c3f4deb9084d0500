package federate

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/httputil"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Options configure the handler.
type Options struct {
	// Store must be Onset's own, whose series have columns and metadata.
	Store  storage.Queryable
	Parser parser.Parser
	// Lookback is how old a series' latest sample may be.
	Lookback       time.Duration
	ExternalLabels func() labels.Labels
	Logger         *slog.Logger
	Registerer     prometheus.Registerer
}

// offered are the formats to choose from. The first is for a client that names none of them.
var offered = []expfmt.Format{
	expfmt.NewFormat(expfmt.TypeTextPlain),
	"text/plain; version=1.0.0; charset=utf-8",
	expfmt.NewFormat(expfmt.TypeProtoDelim),
	"application/openmetrics-text; version=0.0.1; charset=utf-8",
	"application/openmetrics-text; version=1.0.0; charset=utf-8",
	"application/openmetrics-text; version=2.0.0; charset=utf-8",
}

type handler struct {
	Options
	failures, warnings       prometheus.Counter
	deltas, natives, unnamed prometheus.Counter
}

// NewHandler returns the handler of /federate.
func NewHandler(o Options) http.Handler {
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	with := promauto.With(o.Registerer)
	omitted := with.NewCounterVec(prometheus.CounterOpts{
		Name: "onset_federation_omitted_series_total",
		Help: "Series that matched a federation request and were left off its page, by reason.",
	}, []string{"reason"})
	return httputil.CompressionHandler{Handler: &handler{
		Options: o,
		failures: with.NewCounter(prometheus.CounterOpts{
			Name: "onset_federation_errors_total",
			Help: "Federation pages that could not be read from the store or sent.",
		}),
		warnings: with.NewCounter(prometheus.CounterOpts{
			Name: "onset_federation_warnings_total",
			Help: "Warnings of the store, such as of damage, while federation pages were read.",
		}),
		deltas:  omitted.WithLabelValues("delta"),
		natives: omitted.WithLabelValues("native_histogram"),
		unnamed: omitted.WithLabelValues("name"),
	}}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseForm(); err != nil {
		http.Error(w, "The parameters cannot be read: "+err.Error(), http.StatusBadRequest)
		return
	}
	selectors, err := h.Parser.ParseMetricSelectors(r.Form["match[]"])
	if err != nil {
		http.Error(w, "match[]: "+err.Error(), http.StatusBadRequest)
		return
	}
	samples, err := h.latest(r.Context(), selectors, strings.HasPrefix(r.UserAgent(), "Onset"))
	if err != nil {
		h.failures.Inc()
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}

	contentType := expfmt.NegotiateAccept(r.Header, offered...)
	w.Header().Set("Content-Type", string(contentType))
	metric.MarkSettled(w.Header())
	omitted, err := exposition.WritePage(w, exposition.FormatOf(string(contentType)), contentType.ToEscapingScheme(), samples)
	h.natives.Add(float64(omitted.NativeHistograms))
	h.unnamed.Add(float64(omitted.Unnamed))
	if err != nil {
		h.failures.Inc()
		h.Logger.Warn("A federation page could not be sent", "client", r.RemoteAddr, "err", err)
	}
}
