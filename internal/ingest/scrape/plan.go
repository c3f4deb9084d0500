package scrape

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	promscrape "github.com/prometheus/prometheus/scrape"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
)

// The labels by which relabelling sets a job's histogram settings for one target.
const (
	nativeHistogramsLabel = "__scrape_native_histograms__"
	keepClassicLabel      = "__always_scrape_classic_histograms__"
	convertClassicLabel   = "__convert_classic_histograms_to_nhcb__"
)

var (
	errTargetLimit = errors.New("target_limit exceeded")
	errUserinfo    = errors.New("the address holds a user name or password: move it to basic_auth")
)

// target is a discovered target after relabelling.
type target struct {
	// labels include the private ones, which begin with two underscores.
	labels labels.Labels
	// own and group are the labels as discovered.
	own, group model.LabelSet
	// hadUserinfo says that a user name or password was taken out of the labels.
	hadUserinfo bool
}

func newTarget(all labels.Labels, own, group model.LabelSet) target {
	t := target{labels: all, own: own, group: group}
	address := all.Get(model.AddressLabel)
	if at := strings.LastIndexByte(address, '@'); at >= 0 {
		builder := labels.NewBuilder(all)
		all.Range(func(l labels.Label) {
			if l.Value == address {
				builder.Set(l.Name, address[at+1:])
			}
		})
		t.labels, t.hadUserinfo = builder.Labels(), true
	}
	return t
}

// identity stays the same when only the way of scraping the target changes.
func (t target) identity(j *job) string {
	return j.Params.Encode() + "?" + string(labels.NewBuilder(t.labels).
		Del(model.ScrapeIntervalLabel, model.ScrapeTimeoutLabel, nativeHistogramsLabel, keepClassicLabel, convertClassicLabel).
		Labels().Bytes(nil))
}

// duration and enabled read labels that PopulateLabels has checked.
func (t target) duration(label string) time.Duration {
	d, _ := model.ParseDuration(t.labels.Get(label))
	return time.Duration(d)
}

func (t target) enabled(label string, byJob bool) bool {
	if on, err := strconv.ParseBool(t.labels.Get(label)); err == nil {
		return on
	}
	return byJob
}

// plan is all that a loop needs to scrape one target. It is not changed once a loop has it.
type plan struct {
	target
	job *job
	// shown is the target in the API.
	shown    *promscrape.Target
	schedule schedule
	timeout  time.Duration
	client   *client
	reading  reading
	// refusal, if set, fails every scrape before anything is sent.
	refusal error
}

// reading is how a target's pages are read. A Reader serves for as long as it stays equal.
type reading struct {
	job    *page.Settings
	shared *page.Shared
	// accept is here because a target may name its series differently in another format.
	accept string

	nativeHistograms, keepClassic, convertClassic bool
}

func newPlan(t target, identity string, j *job, shared *page.Shared, client *client) *plan {
	p := &plan{
		target: t, job: j, client: client,
		shown:    t.show(j),
		schedule: newSchedule(t.duration(model.ScrapeIntervalLabel), xxhash.Sum64String(j.seed+identity)),
		timeout:  t.duration(model.ScrapeTimeoutLabel),
		reading: reading{
			job: j.page, shared: shared, accept: j.header.Get("Accept"),
			nativeHistograms: t.enabled(nativeHistogramsLabel, j.ScrapeNativeHistogramsEnabled()),
			keepClassic:      t.enabled(keepClassicLabel, j.AlwaysScrapeClassicHistogramsEnabled()),
			convertClassic:   t.enabled(convertClassicLabel, j.ConvertClassicHistogramsToNHCBEnabled()),
		},
	}
	// Prometheus would have got this target's histograms in text, so their classic series must stay.
	if p.reading.nativeHistograms && j.ProtobufForStarts && !p.reading.convertClassic {
		p.reading.keepClassic = true
	}
	if t.hadUserinfo {
		p.refusal = errUserinfo
	}
	return p
}

// succeed carries over what the API shows of the target.
func (p *plan) succeed(previous *plan) {
	shown := previous.shown
	if labels.Equal(p.labels, previous.labels) {
		shown.SetScrapeConfig(p.job.ScrapeConfig, p.maskAll(p.own), p.maskAll(p.group))
		p.shown = shown
	} else if shown.Health() != promscrape.HealthUnknown {
		p.shown.Report(shown.LastScrape(), shown.LastScrapeDuration(), shown.LastError())
	}
}

// publicLabels are the labels that the target gives its series.
func (p *plan) publicLabels() labels.Labels {
	return p.shown.Labels(labels.NewBuilder(labels.EmptyLabels()))
}

func (p *plan) newReader(memory page.Memory) *page.Reader {
	settings := *p.reading.job
	settings.TargetLabels, settings.Shared = p.publicLabels(), p.reading.shared
	settings.Memory = memory
	settings.NativeHistograms = p.reading.nativeHistograms
	settings.KeepClassic, settings.ConvertClassic = p.reading.keepClassic, p.reading.convertClassic
	return page.NewReader(settings)
}

// logName is the target's URL without its parameters, which may be secret.
func (p *plan) logName() string { return redact.Text(p.shown.URL().String()) }
