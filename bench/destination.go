package main

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/snappy"
	"google.golang.org/protobuf/encoding/protowire"
)

// destination receives Remote Write 1.0, and counts the samples of the first family.
type destination struct {
	*httptest.Server
	samples atomic.Int64
}

func newDestination() *destination {
	d := &destination{}
	buffers := sync.Pool{New: func() any { return new([]byte) }}
	d.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		buffer := buffers.Get().(*[]byte)
		defer buffers.Put(buffer)
		body, err := io.ReadAll(r.Body)
		if err == nil {
			*buffer, err = snappy.Decode((*buffer)[:cap(*buffer)], body)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		d.count(*buffer)
	}))
	return d
}

// config has an external label, as nearly all servers have that send their data on.
func (d *destination) config() string {
	return fmt.Sprintf("global: {external_labels: {region: east}}\nremote_write: [{url: '%s'}]\n", d.URL)
}

func (d *destination) count(request message) {
	name := message{}.pairs(1, []string{"__name__", firstFamily})
	for series := range request.each(1) {
		if !bytes.HasPrefix(series, name) {
			continue
		}
		for sample := range series.each(2) {
			// The value comes first. A NaN is a stale marker.
			value, _ := protowire.ConsumeFixed64(sample[1:])
			if !math.IsNaN(math.Float64frombits(value)) {
				d.samples.Add(1)
			}
		}
	}
}

// scrapesBehind is how many pages of each target were served and have not arrived.
func (d *destination) scrapesBehind(f *fleet) float64 {
	return float64(f.served.Load()-d.samples.Load()/seriesPerFamily) / float64(len(f.scrapes))
}

// expectDelivered waits until exactly the samples that the server has stored have arrived.
func (d *destination) expectDelivered(s *server) error {
	return await(s.ctx, 5*time.Minute, 2*time.Second, func() error {
		stored, err := s.total("sum(count_over_time("+firstFamily+"[1h]))", time.Time{})
		if arrived := float64(d.samples.Load()); err == nil && arrived != stored {
			return fmt.Errorf("the destination has %v of the first family's %v samples", arrived, stored)
		}
		return err
	})
}
