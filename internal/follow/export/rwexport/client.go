package rwexport

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/prometheus/storage/remote"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// metadataAttempts keeps a receiver that fails on metadata from holding up the samples.
const metadataAttempts = 3

// client sends requests through Prometheus's HTTP client, which has its kinds of authentication.
// Prometheus's own way of sending hides the status and Retry-After.
type client struct {
	settings *settings
	http     *http.Client
	header   http.Header
	used     connections
}

func newClient(name string, s *settings) (*client, error) {
	made, err := remote.NewWriteClient(name, &remote.ClientConfig{
		URL: s.URL, HTTPClientConfig: s.HTTPClientConfig, Headers: s.Headers, RoundRobinDNS: s.RoundRobinDNS,
		SigV4Config: s.SigV4Config, AzureADConfig: s.AzureADConfig, GoogleIAMConfig: s.GoogleIAMConfig,
	})
	if err != nil {
		return nil, err
	}
	contentType, version := "application/x-protobuf", remote.RemoteWriteVersion1HeaderValue
	if s.isV2() {
		contentType, version = contentType+";proto="+string(s.ProtobufMessage), remote.RemoteWriteVersion20HeaderValue
	}
	httpClient := made.(*remote.Client).Client
	export.LimitRedirects(httpClient)
	header := http.Header{
		"Content-Encoding":              {"snappy"},
		"Content-Type":                  {contentType},
		"User-Agent":                    {s.UserAgent},
		remote.RemoteWriteVersionHeader: {version},
	}
	if s.isV2() {
		metric.MarkSettled(header)
	}
	return &client{settings: s, http: httpClient, header: header}, nil
}

func (c *client) Close() { c.used.close() }

func (c *client) Send(ctx context.Context, sent export.Request) export.Reply {
	r, expired := sent.(*request), 0
	if limit := time.Duration(c.settings.QueueConfig.SampleAgeLimit); limit > 0 {
		expired = r.expire(time.Now().Add(-limit).UnixMilli())
	}
	if len(r.points)+len(r.families) == 0 {
		return export.Reply{Expired: expired}
	}
	if r.body == nil {
		r.body = encode(r, c.settings.isV2())
	}
	reply := c.post(ctx, r)
	reply.Expired, reply.Bytes = expired, len(r.body)
	r.attempts++
	if len(r.families) > 0 && reply.Err != nil {
		reply.Err = fmt.Errorf("sending metadata: %w", reply.Err)
		if r.attempts >= metadataAttempts {
			reply.Outcome = export.Refused // it goes again with the next send_interval
		}
	}
	if reply.Outcome != export.Retry {
		r.body = nil
	}
	return reply
}

func (c *client) post(ctx context.Context, r *request) export.Reply {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.settings.RemoteTimeout))
	defer cancel()
	req, err := http.NewRequestWithContext(c.used.watch(ctx), http.MethodPost, c.settings.URL.String(), bytes.NewReader(r.body))
	if err != nil {
		return export.Reply{Outcome: export.Retry, Err: export.WithoutURL(err)}
	}
	req.Header = c.header.Clone()
	if r.attempts > 0 {
		req.Header.Set("Retry-Attempt", strconv.Itoa(r.attempts))
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return export.Reply{Outcome: export.Retry, Err: export.WithoutURL(err)}
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(io.LimitReader(resp.Body, export.MaxReplyBytes))
	if err != nil && resp.StatusCode == http.StatusBadRequest {
		// Only the text tells whether the request was rolled back.
		return export.Reply{Outcome: export.Retry, Err: fmt.Errorf("reading the reply: %w", err)}
	}
	reply := c.judge(r, resp, strings.TrimSpace(string(text)))
	reply.Err = export.WithoutSecrets(reply.Err, resp.Request)
	return reply
}

func (c *client) judge(r *request, resp *http.Response, text string) export.Reply {
	status := resp.StatusCode
	reply := export.Reply{Outcome: export.Refused}
	if status/100 != 2 {
		reply.Err = export.Quoting(fmt.Sprintf("status %d", status), text)
	}
	switch {
	case status/100 == 5, status == http.StatusTooManyRequests && c.settings.QueueConfig.RetryOnRateLimit:
		reply.Outcome, reply.After = export.Retry, export.RetryAfter(resp.Header)
	case status/100 == 3:
		return export.Redirected(resp)
	case status == http.StatusRequestEntityTooLarge:
		reply.Outcome = export.Divide
	case c.settings.isV2():
		return judgeWritten(r, resp, reply)
	case status/100 == 2:
		reply.Outcome = export.Delivered
	case status == http.StatusBadRequest && export.MayPassInParts(r, text):
		reply.Outcome = export.Divide
	}
	return reply
}

// judgeWritten goes by the counts that a 2.0 receiver must send, whatever its status.
func judgeWritten(r *request, resp *http.Response, refusal export.Reply) export.Reply {
	counts, _ := remote.ParseWriteResponseStats(resp) // a count that cannot be read is 0
	written, reply := max(0, counts.AllSamples()), export.Reply{Err: refusal.Err}
	reply.Rejected = max(0, r.Points()-written)
	if reply.Rejected > 0 && reply.Err == nil {
		reply.Err = fmt.Errorf("status %d, but only %d of %d samples were written", resp.StatusCode, written, r.Points())
		if !counts.Confirmed {
			reply.Err = fmt.Errorf("status %d with no count of what was written: the receiver may know only Remote Write 1.0", resp.StatusCode)
		}
	}
	if written == 0 {
		reply.Outcome = export.Refused
	}
	return reply
}
