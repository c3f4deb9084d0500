package e2e

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

// newShard prepares a node for Thanos.
func newShard(t *testing.T, shard int, replica string, flags ...string) *onset {
	t.Helper()
	config := fmt.Sprintf("global: {external_labels: {shard: '%d', replica: '%s'}}\n", shard, replica)
	o := newOnset(t, config, append(flags, receiverFlags...)...)
	o.addresses["thanos"] = anyPort
	return o
}

// trustClient gives a server that has not started TLS and a password, and lets the certificate in
// the folder stand in for that password. It returns what a client trusts.
func (o *onset) trustClient(dir, authType string) *tls.Config {
	trust := o.secure(true)
	hash, err := bcrypt.GenerateFromPassword([]byte(o.password), bcrypt.MinCost)
	must(o.t, err)
	writeFile(o.t, filepath.Join(o.dir, "web.yml"), fmt.Sprintf(
		"basic_auth_users: {%s: '%s'}\ntls_server_config: {cert_file: cert.pem, key_file: key.pem, client_auth_type: %s, client_ca_file: '%s'}\n",
		o.user, hash, authType, filepath.Join(dir, "cert.pem")))
	return trust
}

// presenting returns a client that shows the certificate in the folder, whichever the server asks for.
func presenting(t *testing.T, trust *tls.Config, dir string) *tls.Config {
	certificate, err := tls.LoadX509KeyPair(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))
	must(t, err)
	client := trust.Clone()
	client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
	return client
}

// expectOfThanosPort calls every method with no password. A nil client has no TLS.
func (o *onset) expectOfThanosPort(client *tls.Config, want codes.Code) {
	o.t.Helper()
	transport := insecure.NewCredentials()
	if client != nil {
		transport = credentials.NewTLS(client)
	}
	conn, err := grpc.NewClient(o.addresses["thanos"], grpc.WithTransportCredentials(transport))
	must(o.t, err)
	defer conn.Close()
	for method, request := range map[string]any{
		"/thanos.info.Info/Info":    &wire.Empty{},
		"/thanos.Query/Query":       &wire.InstantRequest{Query: "1"},
		"/thanos.Query/QueryRange":  &wire.RangeRequest{Query: "1", StepSeconds: 1},
		"/thanos.Store/Series":      &wire.SeriesRequest{SkipChunks: true},
		"/thanos.Store/LabelNames":  &wire.LabelNamesRequest{},
		"/thanos.Store/LabelValues": &wire.LabelValuesRequest{Name: "job"},
	} {
		stream, err := conn.NewStream(o.t.Context(), &grpc.StreamDesc{ServerStreams: true}, method)
		if err == nil {
			_ = stream.SendMsg(request) // RecvMsg has the cause of a failure
			err = stream.RecvMsg(&wire.Empty{})
		}
		if errors.Is(err, io.EOF) {
			err = nil
		}
		require.Equal(o.t, want, status.Code(err), "%s: %v", method, err)
	}
}

func TestThanosPortNeedsCredentials(t *testing.T) {
	t.Parallel()
	known, stranger := t.TempDir(), t.TempDir()
	writeCertificate(t, known)
	writeCertificate(t, stranger)
	for authType, want := range map[string]struct{ known, stranger, none codes.Code }{
		"RequireAndVerifyClientCert": {codes.OK, codes.Unavailable, codes.Unavailable},
		"VerifyClientCertIfGiven":    {codes.OK, codes.Unavailable, codes.Unauthenticated},
		"RequestClientCert":          {codes.Unauthenticated, codes.Unauthenticated, codes.Unauthenticated},
	} {
		t.Run(authType, func(t *testing.T) {
			o := newShard(t, 0, "a")
			trust := o.trustClient(known, authType)
			o.start()
			o.expectOfThanosPort(presenting(t, trust, known), want.known)
			o.expectOfThanosPort(presenting(t, trust, stranger), want.stranger)
			o.expectOfThanosPort(trust, want.none)
			o.expectOfThanosPort(nil, codes.Unavailable)

			// On the web port a certificate is not enough.
			o.user, o.client.Transport = "", &http.Transport{TLSClientConfig: presenting(t, trust, known)}
			o.expect(http.MethodGet, "/api/v1/labels", http.StatusUnauthorized)
			o.stop()
		})
	}

	t.Run("passwords alone", func(t *testing.T) {
		o := newShard(t, 0, "a")
		o.secure(false)
		o.start()
		o.awaitLog("Thanos cannot send a password")
		o.expectOfThanosPort(nil, codes.Unauthenticated)
	})
}

func TestThanosPortNeedsAShardWithData(t *testing.T) {
	t.Parallel()
	o := newShard(t, 0, "a", "--web.enable-lifecycle")
	o.start()
	o.reconfigure("")
	o.expect(http.MethodPost, "/-/reload", http.StatusInternalServerError, "external_labels")
	o.expectOfThanosPort(nil, codes.OK)
	o.stop()

	o.launch()
	o.expectRefusal(2, "external_labels must name this node's shard")
	o.launchWith("--agent", "--config.file="+o.configFile, "--web.listen-address="+anyPort, "--thanos.grpc-address="+anyPort)
	o.expectRefusal(2, "cannot be used with --agent")
}
