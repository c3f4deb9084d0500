package scrape

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	promconfig "github.com/prometheus/prometheus/config"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// maxPageBytes is the limit on a page, unzipped, whatever body_size_limit says.
const maxPageBytes = 512 << 20

// maxDrainBytes is how much of an error's body is read so that the connection can be used again.
const maxDrainBytes = 64 << 10

// fetcher gets the pages of one target.
type fetcher struct {
	memory *memory
	// request is built once a plan, and again if the negotiation asks for other formats.
	request     *http.Request
	negotiation negotiation
	// lastSize is the size of the last page that was within the limits.
	lastSize int
}

// fetch returns the target's page, unzipped, within the timeout that ctx carries. Its errors hold no secrets.
func (f *fetcher) fetch(ctx context.Context, p *plan) (body, error) {
	if p.refusal != nil {
		return body{}, p.refusal
	}
	page, err := f.get(ctx, p)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no complete page within the scrape_timeout of %s: %w", p.timeout, err)
	}
	return page, redact.Error(err)
}

func (f *fetcher) get(ctx context.Context, p *plan) (body, error) {
	if f.request == nil {
		request, err := http.NewRequest(http.MethodGet, p.url(), http.NoBody)
		if err != nil {
			return body{}, err
		}
		request.Header = p.job.header.Clone()
		request.Header.Set("X-Prometheus-Scrape-Timeout-Seconds", strconv.FormatFloat(p.timeout.Seconds(), 'f', -1, 64))
		if f.negotiation.asksForText() && p.mayAskForText() {
			request.Header.Set("Accept", acceptHeader(p.job.Job, promconfig.DefaultScrapeProtocols))
		}
		f.request = request
	}
	httpClient, err := p.client.get()
	if err != nil {
		return body{}, err
	}
	response, err := httpClient.Do(f.request.WithContext(ctx))
	if err != nil {
		return body{}, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		_, _ = io.CopyN(io.Discard, response.Body, maxDrainBytes) // The status is the error that matters.
		return body{}, fmt.Errorf("server returned HTTP status %s", response.Status)
	}
	buffer, size, err := f.read(response, pageLimit(p))
	if size > 0 {
		f.lastSize = size
	}
	header := response.Header
	return body{buffer: buffer, contentType: header.Get("Content-Type"), settled: metric.IsSettled(header)}, err
}

// read returns the page and its size, as holding.read does.
func (f *fetcher) read(response *http.Response, limit int) (*[]byte, int, error) {
	var source io.Reader = response.Body
	decoders := decodersFor(response.Header.Get("Content-Encoding"))
	if decoders == nil {
		if response.ContentLength > int64(limit) {
			return nil, 0, tooLarge(limit)
		}
		return defaultHolding.read(f.memory, source, max(f.lastSize, int(min(response.ContentLength, int64(defaultHolding.plain)))), limit)
	}
	if decoders == &gzipDecoders && f.lastSize <= defaultHolding.plain {
		zipped, complete, err := readHead(f.memory, source, usualZipped, mostZipped)
		defer f.memory.giveBack(zipped)
		if err != nil {
			return nil, 0, err
		}
		if complete {
			page, err := unzipWhole(f.memory, *zipped, min(limit, defaultHolding.plain))
			if err != nil {
				return nil, 0, err
			}
			if page != nil {
				return page, len(*page), nil
			}
		}
		source = io.MultiReader(bytes.NewReader(*zipped), source)
	}
	reserved := decoderBytes(decoders, f.lastSize)
	if err := f.memory.reserve(reserved); err != nil {
		return nil, 0, err
	}
	unzip := decoders.Get().(decoder)
	defer func() {
		f.memory.release(reserved)
		unzip.detach()
		decoders.Put(unzip)
	}()
	if err := unzip.attach(source); err != nil {
		return nil, 0, fmt.Errorf("unzipping the page: %w", err)
	}
	return defaultHolding.read(f.memory, unzip, f.lastSize, limit)
}

func pageLimit(p *plan) int {
	if limit := p.job.BodySizeLimit; limit > 0 && limit < maxPageBytes {
		return int(limit)
	}
	return maxPageBytes
}
