package e2e

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

func TestReceiversAreOffByDefault(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "")
	o.expect(http.MethodPost, "/api/v1/write", http.StatusNotFound, "--web.enable-remote-write-receiver")
	o.expect(http.MethodPost, "/api/v1/otlp/v1/metrics", http.StatusNotFound, "--web.enable-otlp-receiver")
	o.expect(http.MethodPost, "/v1/metrics", http.StatusNotFound, "--web.enable-otlp-receiver")
	if n := strings.Count(o.log(), `msg="Listening on"`); n != 1 {
		t.Errorf("it listens on %d addresses, want 1", n)
	}
}

func TestAcceptedRemoteWriteMessages(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "", "--web.enable-remote-write-receiver", "--web.remote-write-receiver.accepted-protobuf-messages=prometheus.WriteRequest")
	must(t, o.push("rw1", "old", recentPoint(1)))
	if err := o.push("rw2", "new", recentPoint(2)); err == nil || !strings.Contains(err.Error(), "status 415") {
		t.Errorf("version 2.0 gave %v, want status 415", err)
	}
	o.check(`events_total`, 1)
}

func TestGRPCAloneFollowsTheOTLPSection(t *testing.T) {
	t.Parallel()
	o := newOnset(t, "otlp: {promote_resource_attributes: [service.name]}\n")
	o.addresses["otlp-grpc"] = anyPort
	o.start()
	must(t, o.exportGRPC("shop", 3, nil))
	o.check(`increase(events_total{service_name="shop"}[5m])`, 3)
	o.expect(http.MethodPost, "/v1/metrics", http.StatusNotFound)
}

func TestStatsD(t *testing.T) {
	t.Parallel()
	o := newOnset(t, "")
	o.addresses["statsd"] = anyPort
	o.start()
	send := func(network, line string) {
		conn, err := net.Dial(network, o.addresses["statsd"])
		must(t, err)
		_, err = io.WriteString(conn, line)
		must(t, err)
		must(t, conn.Close())
	}
	send("udp", "orders:2|c|#kind:book\n")
	send("tcp", "orders:3|c|#kind:book\n")
	o.await(`increase(orders{kind="book"}[5m])`, 5)

	// A line that has arrived is flushed by a clean stop.
	send("udp", "orders:4|c|#kind:book\n")
	o.stop()
	o.start()
	o.await(`increase(orders{kind="book"}[5m])`, 9)
}

func TestStatsDAbsoluteGauges(t *testing.T) {
	t.Parallel()
	o := newOnset(t, "onset: {statsd: {absolute_gauges: true}}\n")
	o.addresses["statsd"] = anyPort
	o.start()
	conn, err := net.Dial("tcp", o.addresses["statsd"])
	must(t, err)
	_, err = io.WriteString(conn, "frost:-5|g\nfrost:-3|g\n")
	must(t, err)
	must(t, conn.Close())
	o.await("frost", -3)
}
