package catalog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"path/filepath"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// FormatVersion is the version of the data folder that this build writes.
const FormatVersion = 2

const manifestHeading = "onset data format %d\n"

// ErrNewerFormat is wrapped by the error of opening a folder that a later release wrote.
var ErrNewerFormat = errors.New("it was written by a newer release of Onset")

// Manifest is what a data folder holds. One that is in use never changes.
type Manifest struct {
	// FirstSegment is the oldest segment of the log whose samples are not in the blocks.
	FirstSegment uint32 `json:"first_segment"`
	// Blocks are in the order of layers.
	Blocks []BlockEntry `json:"blocks,omitempty"`
	// NextBlock is above the number of every block that was begun before this manifest. Format 1 has none.
	NextBlock uint64 `json:"next_block,omitempty"`
	// Obsolete names the blocks that were merged or have expired, until their files are removed.
	Obsolete []string `json:"obsolete,omitempty"`
	// Damaged lists the damaged blocks and log segments whose loss nobody has accepted yet.
	Damaged []DamagedEntry `json:"damaged,omitempty"`
	// Followers has a position that each follower's file has reached at least.
	Followers map[string]PositionEntry `json:"followers,omitempty"`
	// Imported names the finished steps of imports. Whatever removes data empties it, so that they can be done again.
	Imported []string `json:"imported,omitempty"`

	// Version is the format that the file was in when it was read, or 0 if its heading was damaged.
	Version int `json:"-"`
	// IsFlawed is set if part of the file was damaged when it was read.
	IsFlawed bool `json:"-"`
}

// BlockEntry is a block that is served.
type BlockEntry struct {
	Name string `json:"name"`
	metric.Period
	Deleted []Tombstone `json:"deleted,omitempty"`
}

// Tombstone hides the samples and exemplars of some series in one block.
type Tombstone struct {
	metric.Period
	Matchers []MatcherEntry `json:"matchers"`
}

// MatcherEntry is a label matcher, whose texts need not be UTF-8.
type MatcherEntry struct {
	Type  labels.MatchType `json:"type"`
	Name  []byte           `json:"name"`
	Value []byte           `json:"value"`
}

// DamagedEntry is a block or a segment of the log that has lost samples.
type DamagedEntry struct {
	Name string `json:"name"`
	metric.Period
	Reason string `json:"reason"`
	// NotKept is set until the file has its name in the damaged folder.
	NotKept bool `json:"not_kept,omitempty"`
}

func (d DamagedEntry) IsSegment() bool { return BlockNumber(d.Name) == 0 }

// PositionEntry is a metric.Position.
type PositionEntry struct {
	Segment uint32 `json:"segment"`
	Offset  int64  `json:"offset"`
}

func (m *Manifest) Clone() *Manifest {
	return &Manifest{
		FirstSegment: m.FirstSegment, NextBlock: m.NextBlock, Followers: maps.Clone(m.Followers),
		Blocks: slices.Clone(m.Blocks), Obsolete: slices.Clone(m.Obsolete), Damaged: slices.Clone(m.Damaged), Imported: slices.Clone(m.Imported),
	}
}

func (m *Manifest) HasBlock(name string) bool {
	return slices.ContainsFunc(m.Blocks, func(e BlockEntry) bool { return e.Name == name })
}

func (m *Manifest) HasDamaged(name string) bool {
	return slices.ContainsFunc(m.Damaged, func(d DamagedEntry) bool { return d.Name == name })
}

func (m *Manifest) RemoveDamaged(name string) {
	m.Damaged = slices.DeleteFunc(m.Damaged, func(d DamagedEntry) bool { return d.Name == name })
}

// WriteManifest writes the heading and then the content twice, each copy a line after its checksum.
// Nothing else says which blocks count, so one bad byte must not lose it.
func WriteManifest(fs disk.FS, dir string, m *Manifest) error {
	content, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return disk.Replace(fs, filepath.Join(dir, ManifestFile), manifestText(FormatVersion, appendChecksum(nil, content)))
}

func manifestText(version int, line []byte) []byte {
	return fmt.Appendf(nil, manifestHeading+"%s\n%s\n", version, line, line)
}

func appendChecksum(dst, content []byte) []byte {
	return fmt.Appendf(dst, "%08x %s", crc32.Checksum(content, castagnoli), content)
}

func ReadManifest(fs disk.FS, dir string) (*Manifest, error) {
	data, err := disk.ReadFile(fs, filepath.Join(dir, ManifestFile))
	if disk.IsUnreadable(err) {
		return nil, fmt.Errorf("%w: %w", err, ErrNeedsRepair)
	}
	if err != nil {
		return nil, err
	}
	return parseManifest(data)
}

func parseManifest(data []byte) (*Manifest, error) {
	var version int
	if _, err := fmt.Fscanf(bytes.NewReader(data), manifestHeading, &version); err != nil {
		version = 0
	}
	if version > FormatVersion {
		return nil, fmt.Errorf("%w, in format %d, and was left untouched: this release reads format %d", ErrNewerFormat, version, FormatVersion)
	}
	// Each copy is found by how it begins, since the line break between them may be what is damaged.
	const sumSize, opening = 8, ` {"first_segment":`
	for at := sumSize; at < len(data); at++ {
		if !bytes.HasPrefix(data[at:], []byte(opening)) {
			continue
		}
		m, decoder := &Manifest{Version: version}, json.NewDecoder(bytes.NewReader(data[at+1:]))
		if decoder.Decode(m) != nil {
			continue
		}
		line := appendChecksum(nil, data[at+1:][:decoder.InputOffset()])
		if bytes.HasPrefix(data[at-sumSize:], line) {
			m.IsFlawed = version <= 0 || !bytes.Equal(data, manifestText(version, line))
			return m, nil
		}
	}
	return nil, fmt.Errorf("both copies in its %s file are damaged: %w", ManifestFile, ErrNeedsRepair)
}

// Upgrade marks a folder of an older format with the current one. Older files stay as they are, because
// each format only adds to the last. The mark keeps an older release from misreading what is written next.
func (c *Catalog) Upgrade() error {
	from := c.manifest.Version
	if c.manifest.IsFlawed {
		c.Logger.Warn("Part of the manifest is damaged, so it is written anew from the copy that is whole")
	}
	if from == FormatVersion {
		if c.manifest.IsFlawed {
			_ = c.Rewrite() // any later commit does the same
		}
		return nil
	}
	if err := c.Rewrite(); err != nil {
		return fmt.Errorf("upgrading to format %d: %w", FormatVersion, err)
	}
	if from > 0 {
		c.Logger.Info("Upgraded the data folder; older releases can no longer open it", "from_format", from, "to_format", FormatVersion)
	}
	return nil
}
