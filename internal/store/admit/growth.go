package admit

import (
	"hash/maphash"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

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
func originOf(ls labels.Labels, source metric.Source) origin {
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
		bytes: seriesCost + int64(ls.ByteSize()),
	}
}

// growth shares the last of the memory among the sources of new series. A source may go on while it has
// lately taken less than some part of the room that is left. So the fastest is stopped first, with room to
// spare, and the slowest last.
type growth struct {
	// byName counts the bytes that each metric of each instance has asked for, refused or not.
	byName [growthBuckets]int64
	// These catch a source that invents names or instances too. They count only what was let in while memory
	// was tight, so that a large job is not blamed for one of its targets.
	byInstance, byJob [growthBuckets]int64
	halvedAt          time.Time
}

func (g *growth) admit(o origin, memory *budget.Budget, now time.Time) bool {
	g.forget(now)
	g.byName[o.name] += o.bytes
	if memory.Level() < budget.Tight {
		return true
	}
	room := memory.Room()
	if g.byName[o.name] > room/4 || g.byInstance[o.instance] >= room/2 || g.byJob[o.job] >= room {
		return false
	}
	g.byInstance[o.instance] += o.bytes
	g.byJob[o.job] += o.bytes
	return true
}

func (g *growth) forget(now time.Time) {
	halvings := now.Sub(g.halvedAt) / growthHalfLife
	if halvings <= 0 {
		return
	}
	g.halvedAt = now
	for i := range growthBuckets {
		g.byName[i] >>= halvings
		g.byInstance[i] >>= halvings
		g.byJob[i] >>= halvings
	}
}
