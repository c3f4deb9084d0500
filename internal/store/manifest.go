package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"path/filepath"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// FormatVersion is the version of the data folder that this build writes.
const FormatVersion = 2

const manifestHeading = "onset data format %d\n"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrNewerFormat is wrapped by the error of opening a folder that a later release wrote.
var ErrNewerFormat = errors.New("it was written by a newer release of Onset")

// manifest is what a data folder holds. One that is in use never changes.
type manifest struct {
	// FirstSegment is the oldest segment of the log whose samples are not in the blocks.
	FirstSegment uint32 `json:"first_segment"`
	// Blocks are in the order of layers.
	Blocks  []blockEntry   `json:"blocks,omitempty"`
	Damaged []damagedEntry `json:"damaged,omitempty"`
	// Imported names the finished steps of imports. Whatever removes data empties it, so that they can be done again.
	Imported []string `json:"imported,omitempty"`

	// version is the format that the file was in when it was read, or 0 if its heading was damaged.
	version int
}

// period is the times from one to another, both included.
type period struct {
	MinTime int64 `json:"min_time"`
	MaxTime int64 `json:"max_time"`
}

func (p period) overlaps(o period) bool { return p.MinTime <= o.MaxTime && o.MinTime <= p.MaxTime }
func (p period) contains(o period) bool { return p.MinTime <= o.MinTime && o.MaxTime <= p.MaxTime }
func (p period) has(t int64) bool       { return p.MinTime <= t && t <= p.MaxTime }
func (p period) union(o period) period {
	return period{min(p.MinTime, o.MinTime), max(p.MaxTime, o.MaxTime)}
}

func (p period) within(o period) period {
	return period{max(p.MinTime, o.MinTime), min(p.MaxTime, o.MaxTime)}
}

type blockEntry struct {
	Name string `json:"name"`
	period
	Deleted []tombstone `json:"deleted,omitempty"`
}

// tombstone hides the samples and exemplars of some series in one block.
type tombstone struct {
	period
	Matchers []matcherEntry `json:"matchers"`
}

type matcherEntry struct {
	Type  labels.MatchType `json:"type"`
	Name  []byte           `json:"name"`
	Value []byte           `json:"value"`
}

type damagedEntry struct {
	Name string `json:"name"`
	period
	Reason string `json:"reason"`
}

func (m *manifest) clone() *manifest {
	return &manifest{
		FirstSegment: m.FirstSegment,
		Blocks:       slices.Clone(m.Blocks), Damaged: slices.Clone(m.Damaged), Imported: slices.Clone(m.Imported),
	}
}

// writeManifest writes the heading and then the content twice, each copy a line after its checksum.
// Nothing else says which blocks count, so one bad byte must not lose it.
func writeManifest(fs disk.FS, dir string, m *manifest) error {
	content, err := json.Marshal(m)
	if err != nil {
		return err
	}
	line := append(appendChecksum(nil, content), '\n')
	return disk.Replace(fs, filepath.Join(dir, manifestFile), slices.Concat(fmt.Appendf(nil, manifestHeading, FormatVersion), line, line))
}

func appendChecksum(dst, content []byte) []byte {
	return fmt.Appendf(dst, "%08x %s", crc32.Checksum(content, castagnoli), content)
}

func readManifest(fs disk.FS, dir string) (*manifest, error) {
	data, err := disk.ReadFile(fs, filepath.Join(dir, manifestFile))
	if err != nil {
		return nil, err
	}
	m, _, err := parseManifest(data)
	return m, err
}

// parseManifest also reports whether all of the file is whole.
func parseManifest(data []byte) (m *manifest, whole bool, err error) {
	var version int
	if _, err := fmt.Fscanf(bytes.NewReader(data), manifestHeading, &version); err == nil && version > FormatVersion {
		return nil, false, fmt.Errorf("%w, in format %d, and was left untouched: this release reads format %d", ErrNewerFormat, version, FormatVersion)
	}
	copies := 0
	for line := range bytes.SplitSeq(data, []byte("\n")) {
		_, content, _ := bytes.Cut(line, []byte(" "))
		if read := new(manifest); bytes.Equal(line, appendChecksum(nil, content)) && json.Unmarshal(content, read) == nil {
			m, copies = read, copies+1
		}
	}
	if m == nil {
		return nil, false, fmt.Errorf("both copies in its %s file are damaged: restore the folder from a backup", manifestFile)
	}
	m.version = version
	return m, copies == 2 && version > 0, nil
}

// upgrade marks a folder of an older format with the current one. Older files stay as they are, because
// each format only adds to the last. The mark keeps an older release from misreading what is written next.
func (s *Store) upgrade() error {
	from := s.manifest.version
	if from == FormatVersion {
		return nil
	}
	if err := s.commit(func(*manifest) {}, nil); err != nil {
		return fmt.Errorf("upgrading to format %d: %w", FormatVersion, err)
	}
	if from > 0 {
		s.logger.Info("Upgraded the data folder; older releases can no longer open it", "from_format", from, "to_format", FormatVersion)
	}
	return nil
}
