package server

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/prometheus/prometheus/util/features"

	"github.com/onset-metrics/onset/internal/api/web"
	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/ingest/otlp"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/ingest/remotewrite"
	"github.com/onset-metrics/onset/internal/ingest/statsd"
)

// otlpRoutes are those of OTLP/HTTP, with their answer while the server is not ready.
var otlpRoutes = map[string]web.Refusal{
	"POST /v1/metrics":             otlp.Unavailable,
	"POST /api/v1/otlp/v1/metrics": otlp.Unavailable,
}

func (s *server) addReceivers() error {
	gate := push.NewGate(push.DefaultGateBytes, s.registry)
	gate.Memory = s.memory
	s.addOTLP(gate)
	return errors.Join(s.addRemoteWrite(gate), s.addStatsD())
}

func (s *server) addRemoteWrite(gate *push.Gate) error {
	const route = "POST /api/v1/write"
	o := s.opts.Receivers
	s.features.Set(features.API, "remote_write_receiver", o.RemoteWrite)
	if !o.RemoteWrite {
		s.site.Handle(route, web.Disabled(http.StatusNotFound, "The remote write receiver", "--web.enable-remote-write-receiver"))
		return nil
	}
	handler, err := remotewrite.NewHandler(remotewrite.Options{
		Store:             s.store,
		Gate:              gate,
		Metadata:          s.store,
		Messages:          o.RemoteWriteMessages,
		TypeAndUnitLabels: s.opts.TypeAndUnitLabels,
		Logger:            s.loggerFor("remote-write"),
		Registerer:        s.registry,
	})
	if err != nil {
		return SettingsError{fmt.Errorf("--web.remote-write-receiver.accepted-protobuf-messages: %w", err)}
	}
	s.site.Handle(route, handler)
	s.senderMetadata = append(s.senderMetadata, handler.Metadata)
	s.logger.Info("Taking remote write", "url", s.localURL()+"/api/v1/write")
	return nil
}

func (s *server) addOTLP(gate *push.Gate) {
	overHTTP := s.opts.Receivers.OTLP
	s.features.Set(features.API, "otlp_write_receiver", overHTTP)
	s.features.Enable(features.OTLPReceiver, "native_delta_ingestion")

	handler := web.Disabled(http.StatusNotFound, "The OTLP receiver", "--web.enable-otlp-receiver")
	if overHTTP || s.grpcPort != nil {
		receiver := otlp.New(otlp.Options{
			Store:             s.store,
			Gate:              gate,
			LookbackDelta:     s.opts.Query.Engine.LookbackDelta,
			TypeAndUnitLabels: s.opts.TypeAndUnitLabels,
			Logger:            s.loggerFor("otlp"),
			Registerer:        s.registry,
		})
		s.onConfig("otlp", func(c *config.Config) error { return receiver.ApplyConfig(c.Prometheus) })
		s.grpcRoutes.HandleFunc("/", receiver.ServeGRPC)
		if overHTTP {
			handler = receiver
			s.logger.Info("Taking OTLP over HTTP", "url", s.localURL()+"/v1/metrics")
		}
	}
	for route := range otlpRoutes {
		s.site.Handle(route, handler)
	}
}

func (s *server) addStatsD() error {
	address := s.opts.Receivers.StatsDAddress
	if address == "" {
		return nil
	}
	logger := s.loggerFor("statsd")
	listener, err := statsd.Listen(address, statsd.Options{Store: s.store, Memory: s.memory, Logger: logger, Registerer: s.registry})
	if err != nil {
		return fmt.Errorf("--statsd.address: %w", err)
	}
	logger.Info("Listening on", "address", listener.Addr().String())
	s.onConfig("StatsD", func(c *config.Config) error {
		listener.SetAbsoluteGauges(c.Onset.StatsD.AbsoluteGauges)
		return nil
	})
	s.inBackground("StatsD", listener.Run)
	return nil
}
