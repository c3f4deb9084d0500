package server

import (
	"cmp"
	"fmt"
	"net/url"

	"github.com/prometheus/prometheus/model/relabel"

	"github.com/onset-metrics/onset/internal/api/web"
)

// checkSettings checks the flags and the web configuration, and keeps what it parsed.
func (s *server) checkSettings() (err error) {
	if err := s.opts.check(); err != nil {
		return err
	}
	o := &s.opts.Web
	if s.security, err = web.LoadSecurity(o.ConfigFile); err != nil {
		return fmt.Errorf("--web.config.file: %w", err)
	}
	if s.externalURL, err = parseExternalURL(o.ExternalURL); err != nil {
		return err
	}
	s.routePrefix = cleanPrefix(cmp.Or(o.RoutePrefix, s.externalURL.Path))
	origin, err := relabel.NewRegexp(o.CORSOrigin)
	if err != nil {
		return fmt.Errorf("--web.cors.origin: %w", err)
	}
	o.API.CORSOrigin = origin.Regexp
	return nil
}

func (s *server) bindPorts() (err error) {
	port := web.PortOptions{
		Addresses:      s.opts.Web.ListenAddresses,
		Security:       s.security,
		MaxConnections: s.opts.Web.MaxConnections,
		ReadTimeout:    s.opts.Web.ReadTimeout,
		Logger:         s.loggerFor("web"),
	}
	if s.webPort, err = web.Listen(port); err != nil {
		return fmt.Errorf("--web.listen-address: %w", err)
	}
	if s.opts.Web.ExternalURL == "" {
		s.externalURL = &url.URL{Scheme: s.security.Scheme(), Host: publicHost(s.webPort.Addrs()[0]), Path: s.routePrefix}
	}

	receivers := s.opts.Receivers
	if s.grpcPort, err = s.bindGRPC(port, receivers.GRPCAddress, "otlp-grpc"); err != nil {
		if !receivers.GRPCOptional {
			return fmt.Errorf("--otlp.grpc-address: %w", err)
		}
		s.logger.Warn("OTLP over gRPC is off; give it another address with --otlp.grpc-address", "err", err)
	}
	port.CertificateSuffices = true // Thanos cannot send a password
	if s.thanosPort, err = s.bindGRPC(port, s.opts.Thanos.Address, "thanos"); err != nil {
		return fmt.Errorf("--thanos.grpc-address: %w", err)
	}
	return nil
}

// bindGRPC returns a port with the web port's security and limits, or nil if the address is empty.
func (s *server) bindGRPC(port web.PortOptions, address, component string) (*web.Port, error) {
	if address == "" {
		return nil, nil
	}
	port.Addresses, port.GRPC, port.Logger = []string{address}, true, s.loggerFor(component)
	return web.Listen(port)
}

// serveSite starts to answer on the web port, with the gate still closed.
func (s *server) serveSite() {
	s.site = web.NewSite(web.SiteOptions{
		ExternalURL:     s.externalURL,
		RoutePrefix:     s.routePrefix,
		PageTitle:       s.opts.Web.PageTitle,
		EnableLifecycle: s.opts.Web.EnableLifecycle,
		Reload:          s.reloader.request,
		Quit:            func() { s.stop(nil) },
		Gate:            &s.gate,
		Refusals:        otlpRoutes,
		Gatherer:        s.registry,
		Registerer:      s.registry,
		Logger:          s.loggerFor("web"),
	})
	s.webPort.Serve(s.site, s.stop)
	if s.grpcPort != nil {
		s.grpcPort.Serve(s.gate.Guard(&s.grpcRoutes), s.stop)
	}
}

func (s *server) closePorts() {
	for _, port := range []*web.Port{s.thanosPort, s.grpcPort, s.webPort} {
		if port != nil {
			port.Close(stopGrace)
		}
	}
}

// localURL is where someone on this machine finds the site, with no slash at the end.
func (s *server) localURL() string {
	return s.security.Scheme() + "://" + localHost(s.webPort.Addrs()[0]) + s.routePrefix
}
