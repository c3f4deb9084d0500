package remotewrite

import (
	"errors"
	"fmt"
	"log/slog"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// The protobuf messages of the two versions, as a Content-Type names them.
const (
	MessageV1 = "prometheus.WriteRequest"
	MessageV2 = "io.prometheus.write.v2.Request"
)

const (
	mediaType = "application/x-protobuf"
	// maxSnappyRatio is above what the format can reach: 64 bytes for 3.
	maxSnappyRatio = 22
)

var errNotSnappy = errors.New("the request is not compressed in Snappy's block format")

// Options configure a Handler. Store and Gate are required.
type Options struct {
	Store push.Store
	Gate  *push.Gate
	// Metadata, if set, keeps what 1.0 senders say of their families across restarts.
	Metadata MetadataStore
	// Messages are those accepted, of MessageV1 and MessageV2. None means both.
	Messages []string
	// TypeAndUnitLabels adds __type__ and __unit__ labels from the metadata of 2.0 series.
	TypeAndUnitLabels bool
	Logger            *slog.Logger
	Registerer        prometheus.Registerer
}

// Handler serves /api/v1/write.
type Handler struct {
	gate     *push.Gate
	writer   *push.Writer
	families *families
	saved    MetadataStore
	messages []string
	decoders map[string]*sync.Pool
	replies  *prometheus.CounterVec
}

// NewHandler returns a handler, or an error if a message is unknown.
func NewHandler(o Options) (*Handler, error) {
	h := &Handler{gate: o.Gate, families: newFamilies(time.Now), saved: o.Metadata, messages: o.Messages}
	if h.saved != nil {
		err := h.families.restore(h.saved.SenderMetadata())
		if err != nil && o.Logger != nil {
			o.Logger.Error("The saved metadata cannot be read, and is missing until senders repeat it", "err", err)
		}
	}
	h.decoders = map[string]*sync.Pool{
		MessageV1: {New: func() any { return &decoder{version: &v1{families: h.families}} }},
		MessageV2: {New: func() any { return &decoder{version: &v2{typeAndUnitLabels: o.TypeAndUnitLabels}} }},
	}
	if len(h.messages) == 0 {
		h.messages = []string{MessageV1, MessageV2}
	}
	for _, message := range h.messages {
		if h.decoders[message] == nil {
			return nil, fmt.Errorf("unknown remote write message %q: use %s or %s", message, MessageV1, MessageV2)
		}
	}
	h.writer = push.NewWriter(o.Store, metric.RemoteWrite, o.Gate.Memory, o.Logger, o.Registerer)
	h.replies = promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "onset_remote_write_replies_total",
		Help: "Replies to remote write requests, by status code.",
	}, []string{"code"})
	return h, nil
}

// Metadata returns what 1.0 senders have said of their families in the last day, in order of name.
// The store has it too, but only for the series that were written since.
func (h *Handler) Metadata() []metric.Metadata { return h.families.list() }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	code, err := h.serve(w, r)
	h.replies.WithLabelValues(strconv.Itoa(code)).Inc()
	if err != nil {
		http.Error(w, err.Error(), code)
		return
	}
	w.WriteHeader(code)
}

func (h *Handler) serve(w http.ResponseWriter, r *http.Request) (int, error) {
	header := w.Header()
	if r.Method != http.MethodPost {
		header.Set("Allow", http.MethodPost)
		return http.StatusMethodNotAllowed, errors.New("remote write takes only POST")
	}
	message, err := h.negotiate(r.Header)
	if err != nil {
		return http.StatusUnsupportedMediaType, err
	}
	stored, refusals, err := h.receive(w, r, message)
	push.DiscardBody(w, r, err)
	if message == MessageV2 {
		header.Set("X-Prometheus-Remote-Write-Samples-Written", strconv.Itoa(stored.samples))
		header.Set("X-Prometheus-Remote-Write-Histograms-Written", strconv.Itoa(stored.histograms))
		header.Set("X-Prometheus-Remote-Write-Exemplars-Written", strconv.Itoa(stored.exemplars))
	}
	switch {
	case errors.Is(err, push.ErrTooLarge):
		return http.StatusRequestEntityTooLarge, err
	case errors.Is(err, protobuf.ErrMalformed), errors.Is(err, errNotSnappy):
		return http.StatusBadRequest, err
	case err != nil:
		// Overload is not 429, which Prometheus takes as final unless it is told otherwise.
		header.Set("Retry-After", strconv.Itoa(push.RetryAfterSeconds))
		return http.StatusServiceUnavailable, err
	case refusals != "":
		return http.StatusBadRequest, errors.New(refusals)
	default:
		return http.StatusNoContent, nil
	}
}

// negotiate returns the request's message. Absent headers mean 1.0 and Snappy, as in Prometheus.
func (h *Handler) negotiate(header http.Header) (string, error) {
	if encoding := header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "snappy") {
		return "", fmt.Errorf("Content-Encoding %.64q is not accepted: use snappy", encoding)
	}
	message := MessageV1
	if contentType := header.Get("Content-Type"); contentType != "" && contentType != mediaType {
		media, parameters, err := mime.ParseMediaType(contentType)
		if err != nil || media != mediaType {
			return "", fmt.Errorf("Content-Type %.128q is not accepted: use %s", contentType, mediaType)
		}
		if proto, ok := parameters["proto"]; ok {
			message = proto
		}
	}
	if !slices.Contains(h.messages, message) {
		return "", fmt.Errorf("protobuf message %.128q is not accepted: this server takes %s", message, strings.Join(h.messages, " and "))
	}
	return message, nil
}

// receive stores a request. What it returns as written is on disk.
func (h *Handler) receive(w http.ResponseWriter, r *http.Request, message string) (_ written, refusals string, _ error) {
	ticket, err := h.gate.Admit()
	if err != nil {
		return written{}, "", err
	}
	defer ticket.Release()
	compressed, err := ticket.ReadAll(push.Body(w, r))
	if err != nil {
		return written{}, "", err
	}
	body, err := decompress(ticket, compressed)
	if err != nil {
		return written{}, "", err
	}

	request := h.writer.Begin()
	defer request.Close()
	request.Settled = metric.IsSettled(r.Header)
	d := h.decoders[message].Get().(*decoder)
	stored, err := d.write(request, ticket, body)
	old, isOld := d.version.(*v1)
	hadMetadata := isOld && old.hadMetadata
	h.decoders[message].Put(d)
	if stored != (written{}) {
		if err := request.Sync(); err != nil {
			return written{}, "", err
		}
	}
	if err == nil && hadMetadata && h.saved != nil {
		err = h.families.save(h.saved)
	}
	return stored, request.Report.Message(), err
}

// decompress checks the size that the header claims before it takes memory for it.
func decompress(ticket *push.Ticket, compressed []byte) ([]byte, error) {
	size, err := snappy.DecodedLen(compressed)
	switch {
	case err != nil:
		return nil, errNotSnappy
	case size > push.MaxBodyBytes:
		return nil, push.ErrTooLarge
	case size > maxSnappyRatio*len(compressed):
		return nil, errNotSnappy
	}
	buffer, err := ticket.Buffer(size)
	if err != nil {
		return nil, err
	}
	body, err := snappy.Decode(buffer, compressed)
	if err != nil {
		return nil, errNotSnappy
	}
	return body, nil
}
