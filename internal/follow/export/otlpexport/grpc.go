package otlpexport

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	commonconfig "github.com/prometheus/common/config"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
)

const (
	exportMethod    = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export"
	defaultGRPCPort = "4317"
)

type grpcTransport struct {
	conn    *grpc.ClientConn
	headers *headerSource
	options []grpc.CallOption
}

func openGRPC(s *settings) (transport, error) {
	u, err := url.Parse(s.Endpoint)
	if err != nil {
		return nil, export.WithoutURL(err)
	}
	security, port := insecure.NewCredentials(), defaultGRPCPort
	if u.Scheme == "https" {
		tlsConfig, err := commonconfig.NewTLSConfig(&s.HTTPClientConfig.TLSConfig)
		if err != nil {
			return nil, err
		}
		security, port = credentials.NewTLS(tlsConfig), "443"
	}
	// Requests have a backoff of their own, which gRPC's two minutes would outlast.
	reconnect := backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = 100*time.Millisecond, 5*time.Second
	header := s.header()
	conn, err := grpc.NewClient("passthrough:///"+net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)),
		grpc.WithTransportCredentials(security), grpc.WithUserAgent(header.Get("User-Agent")), grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: time.Duration(s.Timeout)}))
	if err != nil {
		return nil, err
	}
	header.Del("User-Agent")
	t := &grpcTransport{conn: conn, headers: newHeaderSource(u, header, &s.HTTPClientConfig), options: []grpc.CallOption{grpc.ForceCodecV2(rawCodec{})}}
	if s.Compression != config.CompressionNone {
		t.options = append(t.options, grpc.UseCompressor(s.Compression))
	}
	return t, nil
}

func (t *grpcTransport) Close() { _ = t.conn.Close() }

func (t *grpcTransport) send(ctx context.Context, r *request) export.Reply {
	sent, err := t.headers.get(ctx)
	if err != nil {
		return export.Reply{Outcome: export.Retry, Err: export.WithoutURL(err)}
	}
	pairs := metadata.MD{}
	for name, values := range sent.Header {
		pairs.Set(name, values...)
	}
	if r.body == nil {
		r.body = r.encode()
	}
	var response []byte
	var reached peer.Peer
	err = t.conn.Invoke(metadata.NewOutgoingContext(ctx, pairs), exportMethod, &r.body, &response, append(slices.Clip(t.options), grpc.Peer(&reached))...)
	reply := readGRPCReply(response, err)
	if reply.Outcome == export.Refused && reached.Addr == nil {
		// The status is gRPC's own, such as for a header that it cannot send, and no verdict on the points.
		reply.Outcome = export.Retry
	}
	reply.Bytes, reply.Err = len(r.body), export.WithoutSecrets(reply.Err, sent)
	return reply
}

func readGRPCReply(response []byte, err error) export.Reply {
	if err == nil {
		result := pmetricotlp.NewExportResponse()
		_ = result.UnmarshalProto(response) // The status alone says that the request was taken.
		return delivered(result)
	}
	s := status.Convert(err)
	reply := export.Reply{Outcome: export.Refused, Err: export.Quoting(fmt.Sprintf("gRPC status %s", s.Code()), s.Message())}
	mayRecover := false
	for _, detail := range s.Details() {
		if info, ok := detail.(*errdetails.RetryInfo); ok {
			mayRecover, reply.After = true, max(info.GetRetryDelay().AsDuration(), 0)
		}
	}
	switch s.Code() {
	case codes.Canceled, codes.DeadlineExceeded, codes.Aborted, codes.OutOfRange, codes.Unavailable, codes.DataLoss:
		reply.Outcome = export.Retry
	case codes.ResourceExhausted:
		if mayRecover {
			reply.Outcome = export.Retry
		} else if strings.Contains(s.Message(), "larger than") || strings.Contains(s.Message(), "exceeds maximum size") {
			reply.Outcome = export.Divide
		}
	case codes.Internal:
		// gRPC itself gives this status when a proxy cuts the stream, which is no verdict of the receiver.
		if strings.Contains(s.Message(), "RST_STREAM") || strings.Contains(s.Message(), "without sending trailers") {
			reply.Outcome = export.Retry
		}
	}
	return reply
}

// rawCodec passes on messages that are already encoded, as *[]byte.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(*v.(*[]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	*v.(*[]byte) = data.Materialize()
	return nil
}

// headerSource gives gRPC the headers that Prometheus's HTTP client would send, with credentials read
// afresh from their files and tokens renewed. It is that client's chain, ending in a mirror.
type headerSource struct {
	url   *url.URL
	fixed http.Header
	chain http.RoundTripper
}

// mirror answers a request with itself, and sends nothing.
type mirror struct{}

func (mirror) RoundTrip(r *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Request: r, Body: http.NoBody}, nil
}

func newHeaderSource(u *url.URL, fixed http.Header, c *commonconfig.HTTPClientConfig) *headerSource {
	secret := func(inline commonconfig.Secret, file string) commonconfig.SecretReader {
		if file != "" {
			return commonconfig.NewFileSecret(file)
		}
		return commonconfig.NewInlineSecret(string(inline))
	}
	var chain http.RoundTripper = mirror{}
	// Validation has turned a bearer token into an authorization, and allows only one of these.
	switch basic, oauth := c.BasicAuth, c.OAuth2; {
	case c.Authorization != nil:
		chain = commonconfig.NewAuthorizationCredentialsRoundTripper(c.Authorization.Type, secret(c.Authorization.Credentials, c.Authorization.CredentialsFile), chain)
	case basic != nil:
		chain = commonconfig.NewBasicAuthRoundTripper(secret(commonconfig.Secret(basic.Username), basic.UsernameFile), secret(basic.Password, basic.PasswordFile), chain)
	case oauth != nil:
		credential := secret(cmp.Or(oauth.ClientCertificateKey, oauth.ClientSecret), cmp.Or(oauth.ClientCertificateKeyFile, oauth.ClientSecretFile))
		chain = commonconfig.NewOAuth2RoundTripper(credential, oauth, chain)
	}
	if c.HTTPHeaders != nil {
		chain = commonconfig.NewHeadersRoundTripper(c.HTTPHeaders, chain)
	}
	return &headerSource{url: u, fixed: fixed, chain: chain}
}

func (h *headerSource) get(ctx context.Context) (*http.Request, error) {
	r := &http.Request{Method: http.MethodPost, URL: h.url, Header: h.fixed.Clone()}
	response, err := h.chain.RoundTrip(r.WithContext(ctx))
	if err != nil {
		return nil, err
	}
	return response.Request, response.Body.Close()
}
