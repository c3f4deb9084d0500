package server

import (
	"fmt"
	"net/http"

	"github.com/onset-metrics/onset/internal/api/remoteread"
	"github.com/onset-metrics/onset/internal/api/thanos"
	"github.com/onset-metrics/onset/internal/config"
)

// serveThanos starts to answer on the Thanos port. The node names its shard while the store still
// opens, because Thanos silently leaves out a shard that it has never heard from.
func (s *server) serveThanos(initial *config.Config) error {
	if s.thanosPort == nil {
		return nil
	}
	o := thanos.Options{Logger: s.loggerFor("thanos"), Registerer: s.registry}
	if s.opts.Thanos.AllowChunks {
		o.Chunks = remoteread.ClassicChunks
	}
	s.thanos = thanos.NewNode(o)
	if err := s.configureThanos(initial); err != nil {
		return fmt.Errorf("--thanos.grpc-address: %w", err)
	}
	if s.security.NeedsPasswordOfAll() {
		o.Logger.Warn("Thanos cannot send a password: give it a client certificate, and set client_ca_file and client_auth_type in --web.config.file")
	}
	routes := http.NewServeMux()
	routes.Handle(thanos.InfoPath, s.thanos)
	routes.Handle("/", s.gate.Guard(s.thanos))
	s.thanosPort.Serve(routes, s.stop)
	return nil
}

func (s *server) addThanos() error {
	if s.thanos != nil {
		s.thanos.Attach(s.engine, s.queried)
		s.onConfig("thanos", s.configureThanos)
	}
	return nil
}

func (s *server) configureThanos(c *config.Config) error {
	return s.thanos.SetExternalLabels(c.Prometheus.GlobalConfig.ExternalLabels)
}

// leaveThanos frees the port before the gate closes, so that Thanos turns to a replica and meets no refusal.
func (s *server) leaveThanos() {
	if s.thanos != nil {
		s.thanosPort.Close(stopGrace)
		s.thanos.Close()
	}
}
