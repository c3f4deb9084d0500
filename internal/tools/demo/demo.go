package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/tools/client"
)

const (
	// lifetime keeps the one window, which begins when the shop opens, small enough to explain.
	lifetime     = time.Hour
	pollInterval = 100 * time.Millisecond

	configuration = `global: {scrape_interval: 1s}
scrape_configs:
  - job_name: shop
    static_configs: [{targets: [%q]}]
`
)

// Options say how to run a demo.
type Options struct {
	// Port is for the server. If it is taken or 0, any free one is used.
	Port uint16
	// Serve runs a server that takes OTLP, until the context ends.
	Serve func(ctx context.Context, address, configFile, dataDir string) error
	Out   io.Writer
	// Redraw says that Out is a terminal.
	Redraw bool
}

// Run plays the demo until the context ends, and leaves nothing behind.
func Run(ctx context.Context, o Options) (err error) {
	dir, err := os.MkdirTemp("", "onset-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	shopPort, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer shopPort.Close()
	address, err := freeAddress(o.Port)
	if err != nil {
		return err
	}
	configFile := filepath.Join(dir, "onset.yml")
	if err := os.WriteFile(configFile, fmt.Appendf(nil, configuration, shopPort.Addr().String()), 0o600); err != nil {
		return err
	}
	d := &demo{shop: newShop("http://" + address + "/v1/metrics"), screen: screen{out: o.Out, redraw: o.Redraw, url: "http://" + address}}
	if d.server, err = client.New(address, http.DefaultClient); err != nil {
		return err
	}
	storefront := &http.Server{Handler: d.shop}
	go func() { _ = storefront.Serve(shopPort) }() // It ends when it is closed.
	defer storefront.Close()

	running, stop := context.WithTimeout(ctx, lifetime)
	served := make(chan error)
	go func() {
		err := o.Serve(running, address, configFile, filepath.Join(dir, "data"))
		stop()
		served <- err
	}()
	err = d.play(running)
	if running.Err() != nil {
		err = nil
	}
	stop()
	http.DefaultClient.CloseIdleConnections()
	err = errors.Join(err, <-served)
	if err == nil {
		fmt.Fprintln(o.Out, "\nThe demo has ended, and its data is removed.")
	}
	return err
}

func freeAddress(port uint16) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(int(port)))
	if err != nil {
		if listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return "", err
		}
	}
	return listener.Addr().String(), listener.Close()
}

type demo struct {
	shop   *shop
	server *client.Client
	screen screen
}

func (d *demo) play(ctx context.Context) error {
	d.screen.begin()
	if err := d.awaitScrape(ctx); err != nil {
		return err
	}
	opened := time.Now()
	for round := 1; ; round++ {
		news, err := d.shop.play(ctx, round)
		if err != nil {
			return err
		}
		if err := d.awaitScrape(ctx); err != nil {
			return err
		}
		age := time.Since(opened).Truncate(time.Second)
		rows, err := d.compare(ctx, age+2*time.Second)
		if err != nil {
			return err
		}
		if err := d.screen.show(age, news, rows); err != nil {
			return err
		}
	}
}

// awaitScrape returns once a scrape that began after the call is stored, and found the shop as it is.
func (d *demo) awaitScrape(ctx context.Context) error {
	up := 0
	if d.shop.process.Load() != nil {
		up = 1
	}
	query := fmt.Sprintf(`timestamp(up{job="shop"}) > %.3f and up == %d`, float64(time.Now().UnixMilli()+1)/1000, up)
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollInterval):
		}
		// A server that does not answer is still starting. One that fails ends the context.
		reply, err := d.server.Query(ctx, query, time.Time{})
		var data struct{ Result model.Vector }
		if errors.As(err, new(client.Refusal)) {
			return err
		} else if err == nil && json.Unmarshal(reply.Data, &data) == nil && len(data.Result) > 0 {
			return nil
		}
	}
}

func (d *demo) compare(ctx context.Context, window time.Duration) ([]row, error) {
	rows := []row{
		{title: "Orders", metric: ordersName, why: "guesses at the start and at crashes"},
		{title: "Payment errors", metric: errorsName, why: "a series born at 1 never rises"},
		{title: "Start-ups", metric: bootsName, why: "it is 1 after each, so never rises"},
		{title: "Mails (pushed)", metric: mailsName, why: "takes deltas for a running total"},
	}
	for i := range rows {
		x, _, err := d.server.Explain(ctx, rows[i].metric, time.Time{}, window)
		if err != nil {
			return nil, err
		}
		rows[i].truth = d.shop.ledger[rows[i].metric]
		if x.Series != nil {
			rows[i].onset, rows[i].blind = x.Series.Increase, x.Series.Prometheus
		}
	}
	return rows, nil
}
