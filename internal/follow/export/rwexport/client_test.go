package rwexport

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/exporttest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func serve(t testing.TB, h http.HandlerFunc) string {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s.URL
}

func requestOf(p *protocol, times ...int64) export.Request {
	for i, time := range times {
		p.Add(inOrder(named(strconv.Itoa(i)), metric.Sample{Time: time}))
	}
	return p.Take().Lanes[0][0]
}

func TestReplies(t *testing.T) {
	const second, written = "protobuf_message: " + v2, "X-Prometheus-Remote-Write-Samples-Written: "
	for _, c := range []struct {
		setting      string
		status       int
		header, text string
		want         export.Reply
		err          string
	}{
		{status: 204},
		{status: 500, text: "full", want: export.Reply{Outcome: export.Retry}, err: "status 500: full"},
		{status: 503, header: "Retry-After: 7", want: export.Reply{Outcome: export.Retry, After: 7 * time.Second}, err: "503"},
		{status: 429, want: export.Reply{Outcome: export.Refused}, err: "429"},
		{setting: "queue_config: {retry_on_http_429: true}", status: 429, header: "Retry-After: 1", want: export.Reply{Outcome: export.Retry, After: time.Second}, err: "429"},
		{status: 401, want: export.Reply{Outcome: export.Refused}, err: "401"},
		{status: 400, text: "series limit", want: export.Reply{Outcome: export.Refused}, err: "series limit"},
		{status: 400, text: "out of order sample\n", want: export.Reply{Outcome: export.Divide}, err: "out of order"},
		{status: 400, text: "out of bounds", want: export.Reply{Outcome: export.Refused}, err: "out of bounds"},
		{status: 413, want: export.Reply{Outcome: export.Divide}, err: "413"},
		{setting: second, status: 204, header: written + "3"},
		{setting: second, status: 204, header: written + "2", want: export.Reply{Rejected: 1}, err: "only 2 of 3"},
		{setting: second, status: 400, header: written + "1", text: "out of order sample", want: export.Reply{Rejected: 2}, err: "out of order"},
		{setting: second, status: 200, want: export.Reply{Outcome: export.Refused, Rejected: 3}, err: "only Remote Write 1.0"},
		{setting: second, status: 415, want: export.Reply{Outcome: export.Refused, Rejected: 3}, err: "415"},
		{setting: second, status: 500, header: written + "1", want: export.Reply{Outcome: export.Retry}, err: "500"},
	} {
		p := open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if name, value, ok := strings.Cut(c.header, ": "); ok {
				w.Header().Set(name, value)
			}
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.text)
		}), "", c.setting)
		got := p.Send(t.Context(), requestOf(p, 1, 1, 1))
		if c.err == "" {
			require.NoError(t, got.Err)
		} else {
			require.ErrorContains(t, got.Err, c.err)
			require.NotRegexp(t, `:\s*$`, got.Err.Error())
		}
		got.Err, got.Bytes = nil, 0
		require.Equal(t, c.want, got, "%+v", c)
	}
}

func TestHeaders(t *testing.T) {
	seen := make(chan http.Header, 2)
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		seen <- r.Header
		w.WriteHeader(http.StatusBadGateway)
	})
	p := open(t, url, "", "protobuf_message: "+v2, "headers: {X-Scope-OrgID: shop}", "authorization: {credentials: key}")
	r := requestOf(p, 1)
	p.Send(t.Context(), r)
	p.Send(t.Context(), r)
	require.NotContains(t, <-seen, "Retry-Attempt")
	require.Subset(t, <-seen, http.Header{
		"Retry-Attempt": {"1"}, "X-Scope-Orgid": {"shop"}, "Authorization": {"Bearer key"}, "User-Agent": {"test"},
		"Content-Type": {"application/x-protobuf;proto=" + v2}, "Content-Encoding": {"snappy"}, "X-Prometheus-Remote-Write-Version": {"2.0.0"},
	})
}

func TestATimeoutIsRetriedAndShowsNoSecret(t *testing.T) {
	url := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	p := open(t, url+"/?token=hunter2", "", "remote_timeout: 10ms")
	reply := p.Send(t.Context(), requestOf(p, 1))
	require.Equal(t, export.Retry, reply.Outcome)
	require.NotContains(t, reply.Err.Error(), "hunter2")
}

func TestAReplyThatQuotesSecretsShowsNone(t *testing.T) {
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		http.Error(w, fmt.Sprintln("bad", r.Header.Get("Authorization"), password, r.Header.Get("X-Key"), r.URL), http.StatusUnauthorized)
	})
	file := filepath.Join(t.TempDir(), "secret")
	require.NoError(t, os.WriteFile(file, []byte("hunter2\n"), 0o600))
	for setting, want := range map[string]string{
		fmt.Sprintf("authorization: {credentials_file: %q}", file):         "Bearer <secret>  ",
		fmt.Sprintf("basic_auth: {username: me, password_file: %q}", file): "Basic <secret> <secret> ",
		fmt.Sprintf("http_headers: {X-Key: {files: [%q]}}", file):          "  <secret>",
		"headers: {X-Key: hunter2}":                                        "  <secret>",
	} {
		p := open(t, url+"/?token=sesame%21", "", setting)
		require.EqualError(t, p.Send(t.Context(), requestOf(p, 1)).Err, "status 401: bad "+want+" /?<secret>")
	}
}

func TestRedirectsLoseNothing(t *testing.T) {
	for _, c := range []struct {
		status        int
		host, setting string
		want          export.Outcome
	}{
		{307, "127.0.0.1", "", export.Delivered},
		{301, "127.0.0.1", "", export.Retry},
		{302, "127.0.0.1", "", export.Retry},
		{307, "localhost", "", export.Retry},
		{307, "127.0.0.1", "follow_redirects: false", export.Retry},
	} {
		target := strings.Replace(serve(t, func(http.ResponseWriter, *http.Request) {}), "127.0.0.1", c.host, 1) + "/moved"
		p := open(t, serve(t, http.RedirectHandler(target+"?key=hunter2", c.status).ServeHTTP), "", c.setting)
		reply := p.Send(t.Context(), requestOf(p, 1))
		require.Equal(t, c.want, reply.Outcome, "%+v", c)
		if c.want == export.Retry {
			require.ErrorContains(t, reply.Err, "redirect to "+target+" is not followed")
		}
	}
}

func TestMetadataThatFailsHoldsUpNoSamples(t *testing.T) {
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.HasPrefix(decode(t, body, false)[0].series, "#") {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	s := exporttest.Start(t)
	require.NoError(t, s.Manager.Apply(configure(t, url, "", "metadata_config: {send_interval: 0s}", "queue_config: {batch_send_deadline: 1ms, min_backoff: 1ms}")))
	for i := range int64(2) {
		b := gauges(0, 1, time.Now().UnixMilli()+i)
		b.Series[0].Metadata = &metric.Metadata{Family: "g", Help: "Help."}
		require.NoError(t, s.Store.Append(b))
		s.AwaitDelivery()
	}
	status := s.Manager.Status()[0]
	require.Equal(t, []int64{2, 0}, []int64{status.Sent, status.Dropped["refused"]})
	require.Contains(t, status.LastError, "sending metadata: status 500")
}

func TestSampleAgeLimit(t *testing.T) {
	r, now := newReceiver(t), time.Now().UnixMilli()
	p := open(t, r.serve(), "", "queue_config: {sample_age_limit: 1h}")
	reply := p.Send(t.Context(), requestOf(p, now-2*time.Hour.Milliseconds(), now))
	require.Equal(t, 1, reply.Expired)
	require.Equal(t, []received{{series: `{__name__="1"}`, time: now}}, r.sent)
	require.Equal(t, export.Reply{Expired: 1}, p.Send(t.Context(), requestOf(p, 1)))
	require.Equal(t, 1, r.requests)
}

func gauges(from, to int, time int64) *metric.Batch {
	b := &metric.Batch{Source: metric.RemoteWrite}
	for i := from; i < to; i++ {
		b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, metric.Plain, 0, time, 1), Labels: labels.FromStrings("__name__", "g", "n", strconv.Itoa(i))})
	}
	return b
}

func TestARollbackCostsOnlyTheRefusedSamples(t *testing.T) {
	r, s, now := newReceiver(t), exporttest.Start(t), time.Now().UnixMilli()
	require.NoError(t, s.Manager.Apply(configure(t, r.serve(), "", "queue_config: {batch_send_deadline: 10ms}")))
	write := func(batches ...*metric.Batch) (requests int) {
		before := r.count()
		for _, b := range batches {
			require.NoError(t, s.Store.Append(b))
		}
		s.AwaitDelivery()
		return r.count() - before
	}
	write(gauges(0, 100, now))
	require.LessOrEqual(t, write(gauges(0, 100, now-1), gauges(0, 100, now+1)), 2, "late samples go apart, and are not split")
	require.LessOrEqual(t, write(gauges(100, 200, now-3*time.Hour.Milliseconds()), gauges(0, 100, now+2)), 3, "old ones are split off by time")

	// Another writer is ahead on one series.
	other := r.db.Appender(t.Context())
	_, err := other.Append(0, labels.FromStrings("__name__", "g", "n", "42"), now+9, 1)
	require.NoError(t, err)
	require.NoError(t, other.Commit())
	write(gauges(0, 100, now+3))

	stored := r.stored()
	require.Len(t, stored, 100)
	for _, samples := range stored {
		require.Len(t, samples, 4)
	}
	status := s.Manager.Status()[0]
	require.EqualValues(t, 399, status.Sent)
	require.EqualValues(t, 201, status.Dropped["refused"])
}

func TestClosingEndsTheConnection(t *testing.T) {
	ended := make(chan struct{}, 1)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateClosed {
			ended <- struct{}{}
		}
	}
	server.Start()
	defer server.Close()
	p, err := configure(t, server.URL, "")[0].Open()
	require.NoError(t, err)
	require.NoError(t, p.Send(t.Context(), requestOf(p.(*protocol), 1)).Err)
	require.Empty(t, ended)
	p.Close()
	require.Eventually(t, func() bool { return len(ended) == 1 }, time.Minute, time.Millisecond)
}
