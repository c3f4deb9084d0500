package otlp

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding"
	_ "google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
)

func compress(t testing.TB, body []byte, compression string) []byte {
	var out bytes.Buffer
	switch compression {
	case "gzip":
		w := gzip.NewWriter(&out)
		_, err := w.Write(body)
		require.NoError(t, errors.Join(err, w.Close()))
	case "zstd":
		w, err := zstd.NewWriter(&out, zstd.WithEncoderLevel(zstd.SpeedFastest))
		require.NoError(t, err)
		_, err = w.Write(body)
		require.NoError(t, errors.Join(err, w.Close()))
	default:
		return body
	}
	return out.Bytes()
}

// statusOf decodes the body of a refusal.
func statusOf(t *testing.T, reply *httptest.ResponseRecorder) *status.Status {
	s, unmarshal := new(spb.Status), protojson.Unmarshal
	if reply.Header().Get("Content-Type") == protobufType {
		unmarshal = proto.Unmarshal
	}
	require.NoError(t, unmarshal(reply.Body.Bytes(), s))
	return status.FromProto(s)
}

// bulky is a request of about a megabyte that compresses very well. One of its points is bad.
func bulky() (m pmetric.Metrics, goodPoints int) {
	const points = 1000
	request := newRequest("shop")
	for range points {
		request.counter("events", delta, 0, time.Second, 1).Attributes().PutStr("padding", strings.Repeat("x", 1000))
	}
	request.counter("", delta, 0, time.Second, 1)
	return request.Metrics, points
}

func TestHTTPEncodings(t *testing.T) {
	m, points := bulky()
	asJSON, err := new(pmetric.JSONMarshaler).MarshalMetrics(m)
	require.NoError(t, err)
	for contentType, body := range map[string][]byte{
		protobufType: marshal(t, m), jsonType: asJSON, jsonType + "; charset=utf-8": append([]byte("\uFEFF"), asJSON...),
	} {
		for _, compression := range []string{"", "identity", "gzip", "zstd"} {
			receiver, store := newRecorded(Options{})
			reply := post(receiver, compress(t, body, compression), contentType, compression)
			require.Equal(t, http.StatusOK, reply.Code, reply.Body.String())
			require.Contains(t, contentType, reply.Header().Get("Content-Type"))
			response := pmetricotlp.NewExportResponse()
			if contentType == protobufType {
				require.NoError(t, response.UnmarshalProto(reply.Body.Bytes()))
			} else {
				require.NoError(t, response.UnmarshalJSON(reply.Body.Bytes()))
			}
			require.EqualValues(t, 1, response.PartialSuccess().RejectedDataPoints())
			require.Len(t, store.take(), points)
			require.Zero(t, store.unsynced)
		}
	}
}

func TestFullSuccessHasNoPartialSuccess(t *testing.T) {
	receiver, _ := newRecorded(Options{})
	for contentType, bodyAndReply := range map[string]string{protobufType: "", jsonType: "{}"} {
		reply := post(receiver, []byte(bodyAndReply), contentType, "")
		require.Equal(t, http.StatusOK, reply.Code)
		require.Equal(t, bodyAndReply, reply.Body.String())
	}
}

// nested returns a request whose resource has an attribute of so many arrays within each other.
func nested(depth int) []byte {
	// The lengths are worked out from the inside, so that this takes linear time.
	var prefixes [][]byte
	size := 0
	wrap := func(id byte) {
		prefix := []byte{id<<3 | 2}
		for n := size; ; n >>= 7 {
			if n < 0x80 {
				prefix = append(prefix, byte(n))
				break
			}
			prefix = append(prefix, byte(n)|0x80)
		}
		prefixes, size = append(prefixes, prefix), size+len(prefix)
	}
	for i := range depth {
		if i > 0 {
			wrap(otlpmap.ItemsField)
		}
		wrap(5)
	}
	for _, id := range []byte{2, otlpmap.ItemsField, otlpmap.HeaderField, otlpmap.ItemsField} {
		wrap(id)
	}
	var body []byte
	for i := range prefixes {
		body = append(body, prefixes[len(prefixes)-1-i]...)
	}
	return body
}

func nestedJSON(depth int) []byte {
	return []byte(`{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"sum":{"dataPoints":[{"exemplars":[{"filteredAttributes":[{"value":` +
		strings.Repeat(`{"kvlistValue":{"values":[{"value":`, depth) + "{}" + strings.Repeat("}]}}", depth) + "}]}]}]}}]}]}]}")
}

func TestHTTPRefusals(t *testing.T) {
	good := marshal(t, oneCounter("shop", delta, 0, time.Second, 1))
	huge := make([]byte, push.MaxBodyBytes+1)
	for name, c := range map[string]struct {
		body                     []byte
		contentType, compression string
		status                   int
		message                  string
	}{
		"content type":      {good, "text/plain", "", 415, `"text/plain"`},
		"compression":       {good, protobufType, "br", 415, `"br"`},
		"not gzip":          {good, protobufType, "gzip", 400, "gzip"},
		"not zstd":          {good, protobufType, "zstd", 400, "zstd"},
		"cut short":         {append(good[:len(good):len(good)], good[:20]...), protobufType, "", 400, "cut short"},
		"wrong type":        {[]byte{0x0a, 2, 0x10, 1}, protobufType, "", 400, "resource metrics: field 2"},
		"huge field number": {[]byte{0x8a, 0x80, 0x80, 0x80, 0x80, 0x01, 0}, protobufType, "", 400, "malformed"},
		"not JSON":          {[]byte(`{"resourceMetrics":[}`), jsonType, "", 400, "at byte 21"},
		"JSON of no OTLP":   {[]byte(`{"resourceMetrics":7}`), jsonType, "", 400, "not valid OTLP"},
		"too large":         {huge, protobufType, "", 413, "64 MiB"},
		"gzip bomb":         {compress(t, huge, "gzip"), protobufType, "gzip", 413, "64 MiB"},
		"zstd bomb":         {compress(t, huge, "zstd"), protobufType, "zstd", 413, "64 MiB"},
		"one too deep":      {nested(otlpmap.MaxNesting + 1), protobufType, "", 400, "nested"},
		"far too deep":      {nested(200_000), protobufType, "", 400, "nested"},
		"JSON one too deep": {nestedJSON(otlpmap.MaxNesting + 1), jsonType, "", 400, "nested"},
		"JSON far too deep": {nestedJSON(200_000), jsonType, "", 400, "nested"},
		"JSON of nothings":  {[]byte(`{"resourceMetrics":[` + strings.Repeat("{},", 2<<20) + "{}]}"), jsonType, "", 413, "too many elements"},
	} {
		t.Run(name, func(t *testing.T) {
			receiver, store := newRecorded(Options{})
			reply := post(receiver, c.body, c.contentType, c.compression)
			require.Equal(t, c.status, reply.Code)
			require.Contains(t, statusOf(t, reply).Message(), c.message)
			require.Empty(t, reply.Header().Get("Retry-After"))
			require.Empty(t, store.take())
		})
	}

	receiver, _ := newRecorded(Options{})
	require.Equal(t, http.StatusOK, post(receiver, nested(otlpmap.MaxNesting), protobufType, "").Code)
	require.Equal(t, http.StatusOK, post(receiver, nestedJSON(otlpmap.MaxNesting), jsonType, "").Code)
	reply := httptest.NewRecorder()
	receiver.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/", nil))
	require.Equal(t, []any{http.StatusMethodNotAllowed, "POST"}, []any{reply.Code, reply.Header().Get("Allow")})
}

// clientZstd lets gRPC's client send zstd. Replies are never compressed.
type clientZstd struct{ encoding.Compressor }

func init() { encoding.RegisterCompressor(clientZstd{}) }

func (clientZstd) Name() string { return "zstd" }

func (clientZstd) Compress(w io.Writer) (io.WriteCloser, error) {
	return zstd.NewWriter(w, zstd.WithEncoderLevel(zstd.SpeedFastest))
}

func dial(t *testing.T, receiver *Receiver) *grpc.ClientConn {
	server := httptest.NewUnstartedServer(http.HandlerFunc(receiver.ServeGRPC))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	conn, err := grpc.NewClient(server.Listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func exportRaw(ctx context.Context, conn *grpc.ClientConn, body []byte, options ...grpc.CallOption) *status.Status {
	raw := new(emptypb.Empty)
	raw.ProtoReflect().SetUnknown(body)
	return status.Convert(conn.Invoke(ctx, grpcPath, raw, new(emptypb.Empty), options...))
}

func TestGRPC(t *testing.T) {
	receiver, store := newRecorded(Options{})
	conn := dial(t, receiver)
	m, points := bulky()
	for _, compression := range []string{"identity", "gzip", "zstd"} {
		response, err := pmetricotlp.NewGRPCClient(conn).Export(t.Context(), pmetricotlp.NewExportRequestFromMetrics(m), grpc.UseCompressor(compression))
		require.NoError(t, err)
		require.EqualValues(t, 1, response.PartialSuccess().RejectedDataPoints())
		require.Contains(t, response.PartialSuccess().ErrorMessage(), "has no name")
		require.Len(t, store.take(), points)

		// Without a RetryInfo this code is final.
		refused := exportRaw(t.Context(), conn, make([]byte, push.MaxBodyBytes+1), grpc.UseCompressor(compression))
		require.Equal(t, codes.ResourceExhausted, refused.Code(), refused.Message())
		require.Empty(t, refused.Details())
	}
	require.Equal(t, codes.OK, exportRaw(t.Context(), conn, nil).Code())
	require.Equal(t, codes.OK, exportRaw(t.Context(), conn, protobuf.AppendField(nil, 9, make([]byte, 10<<20))).Code())
	require.Equal(t, codes.InvalidArgument, exportRaw(t.Context(), conn, nested(200_000)).Code())

	traces := status.Convert(conn.Invoke(t.Context(), "/opentelemetry.proto.collector.trace.v1.TraceService/Export", new(emptypb.Empty), new(emptypb.Empty)))
	require.Equal(t, codes.Unimplemented, traces.Code())
	require.Contains(t, traces.Message(), `TraceService/Export": Onset takes only metrics`)
}

func TestGRPCReadsOnlyWhatTheGateHolds(t *testing.T) {
	message := marshal(t, oneCounter("shop", delta, 0, time.Second, 1))
	framed := string(append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...))
	for name, c := range map[string]struct {
		body string
		code codes.Code
	}{
		"no message":          {"", codes.InvalidArgument},
		"cut short":           {framed[:len(framed)-1], codes.InvalidArgument},
		"more than a message": {framed + strings.Repeat("x", 4<<20), codes.InvalidArgument},
		"unknown compression": {"\x01" + framed[1:], codes.Unimplemented},
	} {
		receiver, store := newRecorded(Options{})
		body, reply := strings.NewReader(c.body), httptest.NewRecorder()
		request := httptest.NewRequest(http.MethodPost, grpcPath, body)
		request.ProtoMajor, request.Header = 2, http.Header{"Content-Type": {grpcType}, "Grpc-Encoding": {"br"}}
		receiver.ServeGRPC(reply, request)
		require.Equal(t, strconv.Itoa(int(c.code)), reply.Header().Get("Grpc-Status"), name)
		require.Less(t, len(c.body)-body.Len(), 64<<10, name)
		require.Empty(t, store.take(), name)
	}
}

func TestPassingFailuresAskForARetry(t *testing.T) {
	gate := push.NewGate(1, nil)
	receiver, store := newRecorded(Options{Gate: gate})
	conn, body := dial(t, receiver), marshal(t, oneCounter("shop", delta, 0, time.Second, 1))
	requireRetry := func(httpStatus int, message string) {
		reply := post(receiver, body, protobufType, "")
		require.Equal(t, []any{httpStatus, "1"}, []any{reply.Code, reply.Header().Get("Retry-After")})
		for _, s := range []*status.Status{statusOf(t, reply), exportRaw(t.Context(), conn, body)} {
			require.Equal(t, codes.Unavailable, s.Code())
			require.Contains(t, s.Message(), message)
			require.Equal(t, time.Second, s.Details()[0].(*errdetails.RetryInfo).GetRetryDelay().AsDuration())
		}
	}
	fail := func(appendErr, syncErr error) {
		store.mu.Lock()
		defer store.mu.Unlock()
		store.appendErr, store.syncErr = appendErr, syncErr
	}
	ticket, err := gate.Admit()
	require.NoError(t, err)
	requireRetry(http.StatusTooManyRequests, "too many pushes")
	ticket.Release()
	fail(errors.New("disk full"), nil)
	requireRetry(http.StatusServiceUnavailable, "disk full")
	fail(nil, errors.New("sync failed"))
	requireRetry(http.StatusServiceUnavailable, "sync failed")
	fail(nil, nil)
	require.Equal(t, http.StatusOK, post(receiver, body, protobufType, "").Code, "every ticket was released")
}

func TestOverloadedSenderCanFinishWriting(t *testing.T) {
	gate := push.NewGate(1, nil)
	ticket, err := gate.Admit()
	require.NoError(t, err)
	defer ticket.Release()
	receiver, _ := newRecorded(Options{Gate: gate})
	body, reply := bytes.NewReader(make([]byte, 1<<20)), httptest.NewRecorder()
	request := httptest.NewRequest(http.MethodPost, "/", body)
	request.Header.Set("Content-Type", protobufType)
	receiver.ServeHTTP(reply, request)
	require.Equal(t, http.StatusTooManyRequests, reply.Code)
	require.Zero(t, body.Len(), "a body that is left unread resets the connection")
}
