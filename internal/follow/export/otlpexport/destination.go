package otlpexport

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
)

// settings is all that a destination depends on.
type settings struct {
	config.OTLPDestination
	External  labels.Labels
	UserAgent string
}

// Destinations returns those of a configuration.
func Destinations(c *config.Config, userAgent string) []export.Destination {
	var destinations []export.Destination
	for _, d := range c.Onset.OTLPExport {
		s := &settings{OTLPDestination: d, External: c.Prometheus.GlobalConfig.ExternalLabels, UserAgent: userAgent}
		destinations = append(destinations, export.Destination{
			Kind: "otlp", Name: d.Name, URL: d.Endpoint, Settings: s, Open: s.open, UpgradeState: upgradeState,
			Linger: time.Second, MinBackoff: 100 * time.Millisecond, MaxBackoff: 10 * time.Second,
		})
	}
	return destinations
}

// transport makes one attempt at a request.
type transport interface {
	send(context.Context, *request) export.Reply
	Close()
}

type protocol struct {
	*mapper
	transport
	settings *settings
}

func (s *settings) open() (export.Protocol, error) {
	open := openHTTP
	if s.Protocol == config.ProtocolGRPC {
		open = openGRPC
	}
	t, err := open(s)
	if err != nil {
		return nil, err
	}
	return &protocol{mapper: newMapper(&s.OTLPDestination, s.External), transport: t, settings: s}, nil
}

// Send implements export.Protocol.
func (p *protocol) Send(ctx context.Context, r export.Request) export.Reply {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(p.settings.Timeout))
	defer cancel()
	return p.send(ctx, r.(*request))
}

// delivered reads the response to a request that succeeded, perhaps in part.
func delivered(response pmetricotlp.ExportResponse) export.Reply {
	partial := response.PartialSuccess()
	reply := export.Reply{Outcome: export.Delivered, Rejected: int(max(partial.RejectedDataPoints(), 0))}
	if reply.Rejected > 0 {
		reply.Err = export.Quoting(fmt.Sprintf("the destination rejected %d points", reply.Rejected), partial.ErrorMessage())
	} else if partial.ErrorMessage() != "" {
		reply.Err = fmt.Errorf("the destination took all points, and warns: %s", partial.ErrorMessage())
	}
	return reply
}
