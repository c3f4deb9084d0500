package otlpexport

import (
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func gauges(n int) *metric.Record {
	record, table := &metric.Record{}, new(metric.SeriesTable)
	for i := range n {
		series := table.Add(labels.FromStrings("__name__", fmt.Sprint("m", i/20), "job", "shop", "instance", "till:80", "n", fmt.Sprint(i)), nil)
		record.Entries = append(record.Entries, metric.Entry{Series: series, Sample: metric.Sample{Time: millis(1), Value: float64(i)}})
	}
	return record
}

// sender returns a function that makes one attempt at a request of three points.
func sender(t *testing.T, endpoint, settings string) func() export.Reply {
	c := loadConfig(t, fmt.Sprintf("onset: {otlp_export: [{name: a, endpoint: '%s', %s}]}", endpoint, settings))
	p, err := Destinations(c, "Onset/test")[0].Open()
	require.NoError(t, err)
	t.Cleanup(p.Close)
	p.Add(gauges(3))
	r := p.Take().Lanes[0][0]
	return func() export.Reply { return p.Send(t.Context(), r) }
}

// serve takes HTTP/1 and HTTP/2. With TLS it also returns the setting that trusts it.
func serve(t *testing.T, useTLS bool, handler http.HandlerFunc) (url, trust string) {
	server := httptest.NewUnstartedServer(handler)
	t.Cleanup(server.Close)
	if !useTLS {
		server.Config.Protocols = new(http.Protocols)
		server.Config.Protocols.SetHTTP1(true)
		server.Config.Protocols.SetUnencryptedHTTP2(true)
		server.Start()
		return server.URL, ""
	}
	server.EnableHTTP2 = true
	server.StartTLS()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	return server.URL, fmt.Sprintf("tls_config: {ca_file: %q}", ca)
}

type grpcReceiver struct {
	pmetricotlp.UnimplementedGRPCServer
	export func(pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error)
}

func (r *grpcReceiver) Export(_ context.Context, request pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error) {
	return r.export(request)
}

func grpcHandler(export func(pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error), options ...grpc.ServerOption) http.HandlerFunc {
	server := grpc.NewServer(options...)
	pmetricotlp.RegisterGRPCServer(server, &grpcReceiver{export: export})
	return server.ServeHTTP
}

func TestHeadersCredentialsTLSAndCompression(t *testing.T) {
	tokens, _ := serve(t, false, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"access_token": "granted", "token_type": "Bearer"}`)
	})
	password := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(password, []byte("pass\n"), 0o600))
	for _, c := range []struct{ compression, credentials, authorization string }{
		{"gzip", "authorization: {credentials: token}", "Bearer token"},
		{"zstd", fmt.Sprintf("basic_auth: {username: user, password_file: %q}", password), "Basic dXNlcjpwYXNz"},
		{"none", fmt.Sprintf("oauth2: {client_id: id, client_secret: s, token_url: %q}", tokens), "Bearer granted"},
	} {
		for i := range 4 {
			protocol, useTLS := []string{"http", "grpc"}[i%2], i >= 2
			headers, points := make(chan http.Header, 1), make(chan int, 1)
			overGRPC := grpcHandler(func(r pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error) {
				points <- r.Metrics().DataPointCount()
				return pmetricotlp.NewExportResponse(), nil
			})
			url, trust := serve(t, useTLS, func(w http.ResponseWriter, r *http.Request) {
				if headers <- r.Header; r.URL.Path != "/v1/metrics" {
					overGRPC(w, r)
					return
				}
				var body io.Reader = r.Body
				switch c.compression {
				case "gzip":
					body, _ = gzip.NewReader(body)
				case "zstd":
					body, _ = zstd.NewReader(body, zstd.WithDecoderConcurrency(1))
				}
				message, err := io.ReadAll(body)
				assert.NoError(t, err)
				points <- decode(t, message).DataPointCount()
			})
			reply := sender(t, url, fmt.Sprintf("protocol: %s, compression: %s, headers: {X-Tenant: north}, http_headers: {X-More: {values: [yes]}}, %s, %s",
				protocol, c.compression, c.credentials, trust))()
			require.NoError(t, reply.Err)
			require.Equal(t, 3, <-points)
			h := <-headers
			require.Equal(t, []string{c.authorization, "north", "yes", strings.TrimSuffix(c.compression, "none")},
				[]string{h.Get("Authorization"), h.Get("X-Tenant"), h.Get("X-More"), h.Get("Content-Encoding") + h.Get("Grpc-Encoding")})
			require.Contains(t, h.Get("User-Agent"), "Onset/test")
		}
	}
}

func TestHTTPStatuses(t *testing.T) {
	for code, want := range map[int]export.Outcome{
		200: export.Delivered, 204: export.Delivered, 302: export.Retry, 400: export.Refused, 401: export.Refused, 404: export.Refused,
		413: export.Divide, 429: export.Retry, 500: export.Refused, 502: export.Retry, 503: export.Retry, 504: export.Retry,
	} {
		url, _ := serve(t, false, func(w http.ResponseWriter, r *http.Request) {
			assert.Equal(t, "POST /own/path", r.Method+" "+r.URL.Path)
			w.Header().Set("Location", "/login")
			w.Header().Set("Retry-After", "7")
			w.Header().Set("Content-Type", protobufType)
			w.WriteHeader(code)
			body, _ := proto.Marshal(status.New(codes.Unknown, "no key hunter2 here").Proto())
			_, _ = w.Write(body)
		})
		reply := sender(t, url+"/own/path", "headers: {Authorization: Key hunter2}")()
		require.Equal(t, want, reply.Outcome, code)
		if code >= 400 {
			require.EqualError(t, reply.Err, fmt.Sprintf("HTTP status %d: no key <secret> here", code))
			require.Equal(t, want == export.Retry, reply.After == 7*time.Second, code)
		}
	}
}

func TestRepliesWithoutWords(t *testing.T) {
	require.EqualError(t, readHTTPReply(new(request), &http.Response{StatusCode: http.StatusServiceUnavailable}, []byte("\n")).Err, "HTTP status 503")
	require.EqualError(t, readGRPCReply(nil, status.Error(codes.Unavailable, "")).Err, "gRPC status Unavailable")
	partial := pmetricotlp.NewExportResponse()
	partial.PartialSuccess().SetRejectedDataPoints(2)
	require.EqualError(t, delivered(partial).Err, "the destination rejected 2 points")
}

func TestGRPCStatuses(t *testing.T) {
	answers := make(chan error, 1)
	url, _ := serve(t, false, grpcHandler(func(pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error) {
		return pmetricotlp.NewExportResponse(), <-answers
	}))
	send := sender(t, url, "protocol: grpc")
	retried := "Canceled DeadlineExceeded Aborted OutOfRange Unavailable DataLoss"
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		answers <- status.Error(code, "no")
		require.Equal(t, map[bool]export.Outcome{true: export.Retry, false: export.Refused}[strings.Contains(retried, code.String())], send().Outcome, code)
	}
	throttled, err := status.New(codes.ResourceExhausted, "busy").WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(3 * time.Second)})
	require.NoError(t, err)
	answers <- throttled.Err()
	reply := send()
	require.Equal(t, export.Retry, reply.Outcome)
	require.Equal(t, 3*time.Second, reply.After)

	url, _ = serve(t, false, grpcHandler(nil, grpc.MaxRecvMsgSize(50)))
	require.Equal(t, export.Divide, sender(t, url, "protocol: grpc")().Outcome)
}

func TestGRPCCredentialsFromAFile(t *testing.T) {
	url, _ := serve(t, false, grpcHandler(func(pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error) {
		return pmetricotlp.NewExportResponse(), status.Error(codes.Unauthenticated, "hunter2 has expired")
	}))
	file := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(file, []byte("hünter2"), 0o600))
	send := sender(t, url, fmt.Sprintf("protocol: grpc, authorization: {credentials_file: %q}", file))
	reply := send()
	require.Equal(t, export.Retry, reply.Outcome, "what gRPC cannot send, the destination has not refused")
	require.ErrorContains(t, reply.Err, "authorization")

	require.NoError(t, os.WriteFile(file, []byte("hunter2"), 0o600))
	reply = send()
	require.Equal(t, export.Refused, reply.Outcome)
	require.EqualError(t, reply.Err, "gRPC status Unauthenticated: <secret> has expired")
}

func TestResourcesCountTowardsTheSizeOfARequest(t *testing.T) {
	const points = 3000
	m, record := newBridge(t, "").steady, gauges(points)
	for i, e := range record.Entries {
		record.Entries[i].Series = e.Series.Table().Add(labels.FromStrings("__name__", "m", "job", fmt.Sprintf("%2000d", i)), nil)
	}
	m.Add(record)
	sent := 0
	for _, r := range slices.Concat(m.Take().Lanes...) {
		require.Less(t, len(r.(*request).encode()), requestBytes+4<<10)
		sent += r.Points()
	}
	require.Equal(t, points, sent)
}

func TestPartialSuccessIsNotRetried(t *testing.T) {
	response := pmetricotlp.NewExportResponse()
	response.PartialSuccess().SetRejectedDataPoints(2)
	response.PartialSuccess().SetErrorMessage("too old")
	for protocol, handler := range map[string]http.HandlerFunc{
		"grpc": grpcHandler(func(pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error) { return response, nil }),
		"http": func(w http.ResponseWriter, _ *http.Request) {
			body, _ := response.MarshalProto()
			w.Header().Set("Content-Type", protobufType)
			_, _ = w.Write(body)
		},
	} {
		url, _ := serve(t, false, handler)
		reply := sender(t, url, "protocol: "+protocol)()
		require.Equal(t, export.Delivered, reply.Outcome)
		require.Equal(t, 2, reply.Rejected)
		require.ErrorContains(t, reply.Err, "too old")
	}
}

func TestFailedConnectionsAreRetried(t *testing.T) {
	broken, _ := serve(t, false, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	silent, _ := serve(t, false, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	untrusted, _ := serve(t, true, nil)
	for _, protocol := range []string{"http", "grpc"} {
		for url, timeout := range map[string]string{broken: "1m", silent: "50ms", untrusted: "1m"} {
			reply := sender(t, url, "protocol: "+protocol+", timeout: "+timeout)()
			require.Equal(t, export.Retry, reply.Outcome, reply.Err)
		}
	}
}

func TestLargeRoundKeepsEachStreamInOrder(t *testing.T) {
	const streams = 3000
	m, record := newMapper(&loadConfig(t, "onset: {otlp_export: [{name: a, endpoint: 'http://127.0.0.1'}]}").Onset.OTLPExport[0], labels.EmptyLabels()), gauges(streams)
	records := 1
	for ; m.Add(record) != export.Full; records++ {
		for i := range record.Entries {
			record.Entries[i].Sample.Time++
		}
	}
	laneOf, times := map[string]int{}, map[string]int64{}
	for lane, requests := range m.Take().Lanes {
		for _, whole := range requests {
			require.LessOrEqual(t, whole.Points(), requestPoints)
			for _, half := range whole.Split() {
				for _, metric := range decode(t, half.(*request).encode()).ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().All() {
					for _, p := range metric.Gauge().DataPoints().All() {
						n, _ := p.Attributes().Get("n")
						if times[n.Str()] == 0 {
							laneOf[n.Str()] = lane
						}
						require.True(t, laneOf[n.Str()] == lane && p.Timestamp() == nanos(millis(1)+times[n.Str()]))
						times[n.Str()]++
					}
				}
			}
		}
	}
	require.Len(t, times, streams)
	for _, n := range times {
		require.EqualValues(t, records, n)
	}
}

// BenchmarkExport goes from records to compressed requests, for a page of counters with no starts.
func BenchmarkExport(b *testing.B) {
	const series = 2000
	m, record := newMapper(&loadConfig(b, "onset: {otlp_export: [{name: a, endpoint: 'http://127.0.0.1'}]}").Onset.OTLPExport[0], labels.EmptyLabels()), gauges(series)
	for i := range record.Entries {
		e := &record.Entries[i]
		e.Series = e.Series.Table().Add(e.Series.Labels(), &metric.Metadata{Type: "counter", Help: "Events that were counted.", Source: metric.Scrape})
		e.Previous = new(e.Sample)
	}
	b.ReportAllocs()
	for b.Loop() {
		m.Add(record)
		compress(m.Take().Lanes[0][0].(*request).encode(), "gzip")
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/series, "ns/sample")
}
