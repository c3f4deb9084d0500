package rwexport

import (
	"time"

	remoteapi "github.com/prometheus/client_golang/exp/api/remote"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
)

// settings is all that a destination depends on.
type settings struct {
	config.RemoteWrite
	ExternalLabels labels.Labels
	UserAgent      string
}

func (s *settings) isV2() bool { return s.ProtobufMessage == remoteapi.WriteV2MessageType }

// Destinations returns the destinations of a configuration's remote_write section.
func Destinations(c *config.Config, userAgent string) (destinations []export.Destination) {
	names := export.Namer{}
	for _, entry := range c.Onset.RemoteWrite {
		s := settings{entry, c.Prometheus.GlobalConfig.ExternalLabels, userAgent}
		name := names.Name(s.Name, s.URL.String())
		destinations = append(destinations, export.Destination{
			Kind: "remote_write", Name: name, URL: s.URL.String(), Settings: s,
			Open:         func() (export.Protocol, error) { return newProtocol(name, &s) },
			UpgradeState: upgradeState,
			Linger:       time.Duration(s.QueueConfig.BatchSendDeadline),
			MinBackoff:   time.Duration(s.QueueConfig.MinBackoff),
			MaxBackoff:   time.Duration(s.QueueConfig.MaxBackoff),
		})
	}
	return destinations
}
