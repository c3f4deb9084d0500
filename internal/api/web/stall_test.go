package web

import (
	"context"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/test/bufconn"
)

// A pause between writes is the server's, and a slow client makes progress. Only a stalled one is cut off.
func TestOnlyAClientThatStopsReadingIsCutOff(t *testing.T) {
	const patience, size = 10 * time.Second, 32 << 20
	for _, isHTTP2 := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			protocols := new(http.Protocols)
			protocols.SetHTTP1(!isHTTP2)
			protocols.SetUnencryptedHTTP2(isHTTP2)
			ended := make(chan error, 1)
			server := &http.Server{Protocols: protocols, Handler: cuttingOffStalls(patience, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.(http.Flusher).Flush()
				time.Sleep(2 * patience)
				_, err := w.Write(make([]byte, size))
				ended <- err
			}))}
			listener := bufconn.Listen(4096)
			go func() { _ = server.Serve(listener) }()
			defer server.Close()
			client := &http.Client{Transport: &http.Transport{
				Protocols:   protocols,
				DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return listener.DialContext(ctx) },
			}}
			defer client.CloseIdleConnections()

			slow, err := client.Get("http://in-memory/")
			require.NoError(t, err)
			for range 32 {
				_, err := io.CopyN(io.Discard, slow.Body, size/32)
				require.NoError(t, err)
				time.Sleep(patience / 2)
			}
			require.NoError(t, slow.Body.Close())
			require.NoError(t, <-ended)

			stalled, err := client.Get("http://in-memory/")
			require.NoError(t, err)
			defer stalled.Body.Close()
			began := time.Now()
			require.Error(t, <-ended)
			require.Equal(t, 3*patience, time.Since(began))
		})
	}
}
