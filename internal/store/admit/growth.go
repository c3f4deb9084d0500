package admit

import (
	"hash/maphash"
	"time"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// growthBuckets makes it unlikely that a healthy source shares a bucket with a faulty one.
	growthBuckets = 1 << 13
	// growthHalfLife is how soon a source that has stopped adding series is forgiven.
	growthHalfLife = 5 * time.Minute
	// seriesCost is about how much memory a series takes, besides its labels.
	seriesCost = 256
)

var originSeed = maphash.MakeSeed()

// origin is where a new series comes from, as buckets, and about how much memory it would take.
type origin struct {
	job, instance, name uint16
	bytes               int64
}

// originOf hashes the job, then the instance within the job, and then the name within the instance.
func originOf(named *metric.SeriesRow, source metric.Source) origin {
	ls := named.Labels
	bytes := seriesCost + int64(ls.ByteSize())
	if named.Metadata != nil {
		// Of its metadata, only the attributes of an OTLP point are sure to be its own.
		bytes += int64(len(named.Metadata.Origin.Attributes))
	}
	var h maphash.Hash
	h.SetSeed(originSeed)
	_ = h.WriteByte(byte(source))
	bucket := func(label string) uint16 {
		_, _ = h.WriteString(ls.Get(label))
		_ = h.WriteByte(0)
		return uint16(h.Sum64() % growthBuckets)
	}
	return origin{
		job: bucket(model.JobLabel), instance: bucket(model.InstanceLabel), name: bucket(model.MetricNameLabel),
		bytes: bytes,
	}
}

// growth shares the last of the memory among the sources of new series. Once memory is tight, a source may go
// on only while it has lately asked for little of the room that is left. So the fastest is stopped first, with
// room to spare, and the slowest last.
type growth struct {
	// byName counts the bytes that each metric of each instance has asked for, refused or not.
	byName [growthBuckets]int64
	// These catch a source that invents names or instances too. They count only what was let in, and stop it
	// later, so that a job is not blamed for one of its targets.
	byInstance, byJob [growthBuckets]int64
	// whileFull counts what was let in although memory was full.
	whileFull int64
	halvedAt  time.Time
}

func (g *growth) admit(o origin, memory *budget.Budget, now time.Time) bool {
	g.forget(now)
	g.byName[o.name] += o.bytes
	level := memory.Level()
	if level >= budget.Tight && !g.isModest(o, memory) {
		return false
	}
	g.byInstance[o.instance] += o.bytes
	g.byJob[o.job] += o.bytes
	if level == budget.Full {
		g.whileFull += o.bytes
	}
	return true
}

func (g *growth) isModest(o origin, memory *budget.Budget) bool {
	// A flush or a query fills the memory for a moment, which should not cost a healthy job its new series.
	const healthyPercent = 2
	if memory.LastingLevel() < budget.Tight && g.byJob[o.job] < memory.Share(healthyPercent) {
		return true
	}
	// Even on a full server, a quiet job may replace a few series.
	const tinyShare, tricklePercent = 2000, 1
	if g.byJob[o.job] < memory.Limit()/tinyShare && g.whileFull < memory.Share(tricklePercent) {
		return true
	}
	// The room is a tenth of the limit when memory becomes tight.
	const instancePercent, jobPercent = 9, 8
	room := memory.Room()
	switch modest := room / 4; {
	case g.byName[o.name] > modest:
		return false
	case room < memory.Share(instancePercent) && g.byInstance[o.instance] > modest:
		return false
	default:
		return room >= memory.Share(jobPercent) || g.byJob[o.job] <= modest
	}
}

func (g *growth) forget(now time.Time) {
	halvings := now.Sub(g.halvedAt) / growthHalfLife
	if halvings <= 0 {
		return
	}
	g.halvedAt = now
	g.whileFull >>= halvings
	for i := range growthBuckets {
		g.byName[i] >>= halvings
		g.byInstance[i] >>= halvings
		g.byJob[i] >>= halvings
	}
}
