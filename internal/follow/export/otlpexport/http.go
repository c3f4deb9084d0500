package otlpexport

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	commonconfig "github.com/prometheus/common/config"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const protobufType = "application/x-protobuf"

type httpTransport struct {
	client      *http.Client
	url         string
	header      http.Header
	compression string
}

func openHTTP(s *settings) (transport, error) {
	client, err := commonconfig.NewClientFromConfig(s.HTTPClientConfig, "otlp_export")
	if err != nil {
		return nil, err
	}
	export.LimitRedirects(client)
	u, err := url.Parse(s.Endpoint)
	if err != nil {
		return nil, export.WithoutURL(err)
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = "/v1/metrics"
	}
	t := &httpTransport{client: client, url: u.String(), header: s.header(), compression: s.Compression}
	t.header.Set("Content-Type", protobufType)
	if s.Compression != config.CompressionNone {
		t.header.Set("Content-Encoding", s.Compression)
	}
	return t, nil
}

func (s *settings) header() http.Header {
	header := http.Header{"User-Agent": {s.UserAgent}}
	metric.MarkSettled(header)
	for name, value := range s.Headers {
		header.Set(name, string(value))
	}
	return header
}

func (t *httpTransport) Close() { t.client.CloseIdleConnections() }

func (t *httpTransport) send(ctx context.Context, r *request) export.Reply {
	if r.body == nil {
		r.body = compress(r.encode(), t.compression)
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url, bytes.NewReader(r.body))
	if err != nil {
		return export.Reply{Outcome: export.Retry, Err: export.WithoutURL(err)}
	}
	post.Header = t.header.Clone()
	response, err := t.client.Do(post)
	if err != nil {
		return export.Reply{Outcome: export.Retry, Err: export.WithoutURL(err)}
	}
	defer response.Body.Close()
	// The status alone says what became of the request, so a body that is cut short is no error.
	body, _ := io.ReadAll(io.LimitReader(response.Body, export.MaxReplyBytes))
	reply := readHTTPReply(r, response, body)
	reply.Bytes, reply.Err = len(r.body), export.WithoutSecrets(reply.Err, response.Request)
	return reply
}

func readHTTPReply(sent *request, response *http.Response, body []byte) export.Reply {
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	code := response.StatusCode
	if code/100 == 2 {
		result := pmetricotlp.NewExportResponse()
		switch mediaType {
		case protobufType:
			_ = result.UnmarshalProto(body)
		case "application/json":
			_ = result.UnmarshalJSON(body)
		}
		return delivered(result)
	}

	message := strings.TrimSpace(string(body))
	if status := new(spb.Status); mediaType == protobufType && proto.Unmarshal(body, status) == nil {
		message = status.GetMessage()
	}
	reply := export.Reply{Outcome: export.Refused, Err: export.Quoting(fmt.Sprintf("HTTP status %d", code), message)}
	switch {
	case code == http.StatusTooManyRequests, code >= http.StatusBadGateway && code <= http.StatusGatewayTimeout:
		reply.Outcome, reply.After = export.Retry, export.RetryAfter(response.Header)
	case code == http.StatusRequestEntityTooLarge, code == http.StatusBadRequest && export.MayPassInParts(sent, message):
		reply.Outcome = export.Divide
	case code/100 == 3:
		return export.Redirected(response)
	}
	return reply
}
