package scrape

import (
	"fmt"
	"net/http"
	"reflect"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/common/version"
	promconfig "github.com/prometheus/prometheus/config"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
)

// job is one configuration of a job, ready for use. It is never changed.
type job struct {
	config.Job
	// seed spreads the job's scrapes over time differently on each server.
	seed   string
	client *client
	header http.Header
	// page lacks what differs by target. Jobs that read pages alike have the same pointer.
	page *page.Settings
}

// newJob does all that can fail in applying a configuration. It takes over from the previous one,
// which may be nil, whatever has not changed.
func newJob(settings config.Job, previous *job, seed string, typeAndUnitLabels bool) (*job, error) {
	if err := checkFailureLog(settings.ScrapeFailureLogFile); err != nil {
		return nil, err
	}
	j := &job{
		Job: settings, seed: seed, client: newClient(settings),
		header: requestHeader(settings), page: pageSettings(settings, typeAndUnitLabels),
	}
	if previous != nil {
		if reflect.DeepEqual(previous.HTTPClientConfig, j.HTTPClientConfig) {
			j.client = previous.client
		}
		if reflect.DeepEqual(previous.page, j.page) {
			j.page = previous.page
		}
	}
	return j, nil
}

func pageSettings(j config.Job, typeAndUnitLabels bool) *page.Settings {
	return &page.Settings{
		HonorLabels:              j.HonorLabels,
		HonorTimestamps:          j.HonorTimestamps,
		TrackTimestampsStaleness: j.TrackTimestampsStaleness,
		Relabel:                  j.MetricRelabelConfigs,
		Validation:               j.MetricNameValidationScheme,
		FallbackProtocol:         j.ScrapeFallbackProtocol,
		SampleLimit:              int(j.SampleLimit),
		LabelLimit:               int(j.LabelLimit),
		LabelNameLengthLimit:     int(j.LabelNameLengthLimit),
		LabelValueLengthLimit:    int(j.LabelValueLengthLimit),
		BucketLimit:              int(j.NativeHistogramBucketLimit),
		MinBucketFactor:          j.NativeHistogramMinBucketFactor,
		TypeAndUnitLabels:        typeAndUnitLabels,
		KeepCreated:              j.Starts.KeepCreated,
		InferStarts:              j.Starts.Infer,
		ProcessStart:             j.Starts.FromProcess,
		Policy:                   j.Starts.Policy,
		TextNames:                j.ProtobufForStarts,
	}
}

func requestHeader(j config.Job) http.Header {
	encodings := "identity"
	if j.EnableCompression {
		encodings = "zstd,gzip"
	}
	agent := "Onset"
	if version.Version != "" {
		agent += "/" + version.Version
	}
	return http.Header{
		"Accept":          {acceptHeader(j, j.ScrapeProtocols)},
		"Accept-Encoding": {encodings},
		"User-Agent":      {agent + " (compatible; Prometheus/3)"},
	}
}

// acceptHeader lists protocols with falling weights, and then anything at all.
func acceptHeader(j config.Job, protocols []promconfig.ScrapeProtocol) string {
	var header strings.Builder
	tenths := len(promconfig.ScrapeProtocolsHeaders) + 1
	for _, protocol := range protocols {
		header.WriteString(promconfig.ScrapeProtocolsHeaders[protocol])
		if namesEscaping(protocol, j) {
			fmt.Fprintf(&header, ";%s=%s", model.EscapingKey, j.MetricNameEscapingScheme)
		}
		fmt.Fprintf(&header, ";q=0.%d,", tenths)
		tenths--
	}
	fmt.Fprintf(&header, "*/*;q=0.%d", tenths)
	return header.String()
}

func namesEscaping(protocol promconfig.ScrapeProtocol, j config.Job) bool {
	switch protocol {
	case promconfig.PrometheusText0_0_4, promconfig.OpenMetricsText0_0_1:
		return false
	case promconfig.PrometheusProto:
		// Prometheus names none here, and clients then turn dots into underscores. Where it would
		// have asked for text, the names must stay as they are in text, and another server's as they are there.
		return j.ProtobufForStarts || strings.HasSuffix(j.MetricsPath, "/federate")
	default:
		return true
	}
}
