package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	toolkit "github.com/prometheus/exporter-toolkit/web"
	"github.com/prometheus/prometheus/util/netconnlimit"
)

// PortOptions configures a Port.
type PortOptions struct {
	Addresses []string
	Security  Security
	// MaxConnections is shared by all the addresses. Further connections wait.
	MaxConnections int
	// ReadTimeout also shortens the time for which a client may stop reading its reply.
	ReadTimeout time.Duration
	// GRPC allows HTTP/2 without TLS, which is how gRPC clients speak in the clear.
	GRPC bool
	// CertificateSuffices asks no password of a client whose certificate is from the configured authority.
	CertificateSuffices bool
	Logger              *slog.Logger
}

// Port is a set of bound addresses that serve one handler.
type Port struct {
	opts      PortOptions
	listeners []net.Listener
	servers   []*http.Server
}

// Listen binds the addresses. Connections wait until Serve is called.
func Listen(o PortOptions) (*Port, error) {
	if o.GRPC && o.Security.tls && !o.Security.http2 {
		return nil, fmt.Errorf("gRPC needs HTTP/2, which %s turns off", o.Security.file)
	}
	p := &Port{opts: o}
	slots := netconnlimit.NewSharedSemaphore(o.MaxConnections)
	for _, address := range o.Addresses {
		l, err := net.Listen("tcp", address)
		if err != nil {
			p.Close(0)
			return nil, err
		}
		p.listeners = append(p.listeners, netconnlimit.SharedLimitListener(l, slots))
	}
	return p, nil
}

// Addrs returns the bound addresses, in the order given.
func (p *Port) Addrs() []*net.TCPAddr {
	addrs := make([]*net.TCPAddr, len(p.listeners))
	for i, l := range p.listeners {
		addrs[i] = l.Addr().(*net.TCPAddr)
	}
	return addrs
}

// Serve answers requests in the background until Close. It calls failed if an address stops working.
func (p *Port) Serve(h http.Handler, failed func(error)) {
	h = cuttingOffStalls(min(cmp.Or(p.opts.ReadTimeout, maxStall), maxStall), h)
	for _, l := range p.listeners {
		// The toolkit rewrites the server that it is given, so each address needs its own.
		server := &http.Server{
			Handler:     h,
			ReadTimeout: p.opts.ReadTimeout,
			ErrorLog:    slog.NewLogLogger(p.opts.Logger.Handler(), slog.LevelWarn),
		}
		if p.opts.GRPC {
			server.Protocols = new(http.Protocols)
			server.Protocols.SetHTTP1(true)
			server.Protocols.SetHTTP2(true)
			server.Protocols.SetUnencryptedHTTP2(!p.opts.Security.tls)
		}
		if p.opts.CertificateSuffices && p.opts.Security.verifiesClients {
			admitCertified(server)
		}
		p.servers = append(p.servers, server)
		go func() {
			err := toolkit.Serve(l, server, &toolkit.FlagConfig{WebConfigFile: &p.opts.Security.file}, p.opts.Logger)
			if !errors.Is(err, http.ErrServerClosed) {
				failed(fmt.Errorf("serving %s: %w", l.Addr(), err))
			}
		}()
	}
}

// admitCertified lets clients with a verified certificate past the toolkit's check of passwords. The
// toolkit wraps the handler in that check and serves at once; BaseContext is the one call in between.
func admitCertified(server *http.Server) {
	open := server.Handler
	server.BaseContext = func(net.Listener) context.Context {
		guarded := server.Handler
		server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
				open.ServeHTTP(w, r)
			} else {
				guarded.ServeHTTP(w, r)
			}
		})
		return context.Background()
	}
}

// Close frees the addresses, lets running requests finish for up to grace, and then cuts them off.
func (p *Port) Close(grace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	var closing sync.WaitGroup
	for _, server := range p.servers {
		closing.Go(func() {
			if server.Shutdown(ctx) != nil {
				_ = server.Close()
			}
		})
	}
	closing.Wait()
	for _, l := range p.listeners {
		_ = l.Close() // those that were served are closed already
	}
}
