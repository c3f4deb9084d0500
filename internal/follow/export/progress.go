package export

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	followerPrefix = "export-"
	// stateVersion leads a saved state, and changes with the layout of any protocol's. noteVersion leads a markNote.
	stateVersion = 2
	noteVersion  = 1

	// A state is saved when the log has grown by so many times its size, which keeps the cost of
	// saving a small share of the cost of logging, but within these bounds of time.
	logPerState       = 4
	shortestStateLife = time.Second
	longestStateLife  = 5 * time.Minute
)

var unfitForFileName = regexp.MustCompile(`[^\w-]`)

// followerNames returns the names of the reader and the mark, which a person can tell by sight.
func (d *Destination) followerNames() []string {
	readable := unfitForFileName.ReplaceAllString(d.Kind+"-"+d.Name, "_")
	name := followerPrefix + readable[:min(len(readable), 64)] + "-" + digest(d.Kind+"\n"+d.Name)
	return []string{name + ".state", name + ".sent"}
}

// progress is how far a destination has come, on disk.
type progress struct {
	// reader reads the log, and is saved with the protocol's state.
	reader metric.Follower
	// mark is never read from. It is saved after each round, with a markNote.
	mark metric.Follower

	delivered metric.Position
	note      markNote
	stateSize int
	stateTime time.Time
	// stateLost is why the saved state cannot be brought up to the delivered position, or nil.
	stateLost error
}

// markNote lets a restart tell whether the log between the state and the mark is still whole.
type markNote struct {
	State metric.Position
	// Bytes is the size of the records from there to the mark.
	Bytes int64
}

func openProgress(log Log, names []string) (p *progress, err error) {
	p = &progress{stateTime: time.Now()}
	if p.reader, err = log.Follow(names[0]); err != nil {
		return nil, err
	}
	if p.mark, err = log.Follow(names[1]); err != nil {
		p.reader.Close()
		return nil, err
	}
	stateAt, state := p.reader.Saved()
	markAt, note := p.mark.Saved()
	p.delivered, p.note, p.stateSize = stateAt, markNote{State: stateAt}, len(state)
	// A mark that was never saved stands where the log ended when it was made.
	if markAt.Compare(stateAt) > 0 && len(note) > 0 {
		p.delivered = markAt
		_, err := binary.Decode(note[1:], binary.LittleEndian, &p.note)
		if err != nil || note[0] != noteVersion {
			p.note = markNote{}
		}
	}
	switch {
	case p.reader.Damage() != nil:
		p.stateLost = p.reader.Damage()
	case len(state) == 0 && markAt.Compare(stateAt) < 0:
		p.stateLost = errors.New("it is missing")
	case stateAt.Compare(p.note.State) < 0, len(state) == 0 && p.note == markNote{}:
		p.stateLost = errors.New("it is not the one that was last saved")
	}
	// The mark has a file of its own, so the backlog outlives the state.
	if p.stateLost != nil {
		p.delivered = markAt
	}
	return p, nil
}

// currentState returns what was saved in the form that Restore takes. For a new follower that is nothing.
// An upgraded state stays in memory until the next save replaces the file, so a crash finds one or the other.
func (d *Destination) currentState(saved []byte) ([]byte, error) {
	switch {
	case len(saved) == 0:
		return nil, nil
	case saved[0] == stateVersion:
		return saved[1:], nil
	case saved[0] == 1 && d.UpgradeState != nil:
		return d.UpgradeState(saved[1:])
	default:
		return nil, fmt.Errorf("it is of version %d, not %d", saved[0], stateVersion)
	}
}

func (p *progress) saveMark() error {
	note, _ := binary.Append([]byte{noteVersion}, binary.LittleEndian, p.note) // its size is fixed
	return p.mark.Save(p.delivered, note)
}

func (p *progress) stateIsDue() bool {
	age := time.Since(p.stateTime)
	return age >= longestStateLife || age >= shortestStateLife && p.note.Bytes >= logPerState*int64(p.stateSize)
}

// saveState needs a protocol that has taken exactly the delivered records.
func (p *progress) saveState(protocol Protocol) error {
	if p.note.State == p.delivered {
		return nil
	}
	state := protocol.State()
	p.stateSize, p.stateTime = len(state), time.Now()
	if err := p.reader.Save(p.delivered, append([]byte{stateVersion}, state...)); err != nil {
		return err
	}
	p.note = markNote{State: p.delivered}
	return nil
}

func (p *progress) close() {
	p.reader.Close()
	p.mark.Close()
}
