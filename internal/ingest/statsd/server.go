package statsd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	maxLineBytes   = 64 << 10
	maxConnections = 2048
	// socketBufferBytes rides out a pause in reading. The kernel may grant less.
	socketBufferBytes = 8 << 20

	// At shutdown a socket is read until it has been quiet for drainQuiet, or for drainLimit in all.
	drainQuiet = 100 * time.Millisecond
	drainLimit = 2 * time.Second
	// errorPause keeps a socket that fails at once from spinning.
	errorPause = 100 * time.Millisecond
)

// Server receives StatsD on one address, over both UDP and TCP.
type Server struct {
	receiver *receiver
	udp      *net.UDPConn
	tcp      *net.TCPListener
	logError rate.Sometimes
}

// Listen binds the address. With port 0 it picks one that is free for both protocols.
func Listen(address string, o Options) (*Server, error) {
	tcp, udp, err := bind(address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for StatsD: %w", err)
	}
	_ = udp.SetReadBuffer(socketBufferBytes) // The default works too.
	return &Server{
		receiver: newReceiver(o, time.Now().UnixMilli()), udp: udp, tcp: tcp,
		logError: rate.Sometimes{Interval: time.Minute},
	}, nil
}

func bind(address string) (*net.TCPListener, *net.UDPConn, error) {
	wanted, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, nil, err
	}
	for attempt := 1; ; attempt++ {
		tcp, err := net.ListenTCP("tcp", wanted)
		if err != nil {
			return nil, nil, err
		}
		udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: wanted.IP, Zone: wanted.Zone, Port: tcp.Addr().(*net.TCPAddr).Port})
		if err == nil {
			return tcp, udp, nil
		}
		tcp.Close()
		if wanted.Port != 0 || attempt == 10 {
			return nil, nil, err
		}
	}
}

// Addr is the address that was bound.
func (s *Server) Addr() net.Addr { return s.tcp.Addr() }

// SetAbsoluteGauges says whether a gauge with a sign is a value, not an adjustment, on all later lines.
func (s *Server) SetAbsoluteGauges(on bool) { s.receiver.absoluteGauges.Store(on) }

// Close frees the address of a server that is not going to run.
func (s *Server) Close() error { return errors.Join(s.udp.Close(), s.tcp.Close()) }

// Run receives until ctx ends. Then it reads what has already arrived, flushes, syncs and frees the
// address, so the store must stay open until it returns. An error means that the last flush was lost.
func (s *Server) Run(ctx context.Context) error {
	defer s.Close()
	var readers sync.WaitGroup
	readers.Go(func() { s.readDatagrams(ctx) })
	readers.Go(func() { s.accept(ctx, &readers) })

	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if err := s.receiver.flush(time.Now().UnixMilli(), false); err != nil {
				s.warn("StatsD values are held back until the store takes them", err)
			}
		case <-ctx.Done():
			readers.Wait()
			if err := s.receiver.flush(time.Now().UnixMilli(), true); err != nil {
				return fmt.Errorf("cannot store the last StatsD values: %w", err)
			}
			return nil
		}
	}
}

func (s *Server) warn(message string, err error) {
	s.logError.Do(func() { s.receiver.logger.Warn(message, "err", err) })
}

// drain keeps a socket open for reading while ctx lasts, and then until it falls quiet.
type drain struct {
	ctx    context.Context
	socket interface{ SetDeadline(time.Time) error }
	end    time.Time
	// release must be called when the socket is no longer read.
	release func() bool
}

func newDrain(ctx context.Context, socket interface{ SetDeadline(time.Time) error }) *drain {
	d := &drain{ctx: ctx, socket: socket}
	d.release = context.AfterFunc(ctx, d.extend)
	return d
}

func (d *drain) extend() { _ = d.socket.SetDeadline(time.Now().Add(drainQuiet)) }

// open is asked before each read. A read that times out is the last.
func (d *drain) open() bool {
	if d.ctx.Err() == nil {
		return true
	}
	if d.end.IsZero() {
		d.end = time.Now().Add(drainLimit)
	}
	d.extend()
	return time.Now().Before(d.end)
}

// ended reports whether an error of a listening socket is its last. After any other it pauses.
func (s *Server) ended(err error) bool {
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed) {
		return true
	}
	s.warn("A StatsD socket failed", err)
	time.Sleep(errorPause)
	return false
}

func (s *Server) readDatagrams(ctx context.Context) {
	d := newDrain(ctx, s.udp)
	defer d.release()
	buffer := make([]byte, maxLineBytes)
	for d.open() {
		if n, err := s.udp.Read(buffer); err == nil {
			s.receiver.take(buffer[:n])
		} else if s.ended(err) {
			return
		}
	}
}

func (s *Server) accept(ctx context.Context, readers *sync.WaitGroup) {
	d := newDrain(ctx, s.tcp)
	defer d.release()
	slots := make(chan struct{}, maxConnections)
	for d.open() {
		conn, err := s.tcp.Accept()
		if err != nil {
			if s.ended(err) {
				return
			}
			continue
		}
		select {
		case slots <- struct{}{}:
			readers.Go(func() {
				s.readStream(ctx, conn)
				<-slots
			})
		default:
			conn.Close()
			s.warn("A StatsD connection was refused", fmt.Errorf("%d are open already", maxConnections))
		}
	}
}

func (s *Server) readStream(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	d := newDrain(ctx, conn)
	defer d.release()
	// The buffer begins with the part of a line that has arrived, unless the line is being skipped.
	buffer, filled, skipping := make([]byte, 4<<10), 0, false
	for d.open() {
		n, err := conn.Read(buffer[filled:])
		text := buffer[:filled+n]
		if skipping {
			var found bool
			_, text, found = cut(text, '\n')
			skipping = !found
		} else if bytes.IndexByte(text[filled:], '\n') < 0 && err == nil && len(text) < len(buffer) {
			filled += n
			continue
		}
		// A line that a broken connection cut short could be read as another, so only a clean end ends one.
		whole := bytes.LastIndexByte(text, '\n') + 1
		if errors.Is(err, io.EOF) {
			whole = len(text)
		}
		s.receiver.take(text[:whole])
		if err != nil {
			return
		}
		switch filled = copy(buffer, text[whole:]); {
		case filled >= maxLineBytes:
			s.receiver.lines.Inc()
			s.receiver.refuse(buffer, errTooLong)
			filled, skipping = 0, true
		case filled == len(buffer):
			buffer = append(buffer, make([]byte, filled)...)
		}
	}
}
