// Package remoteread is both ends of Prometheus's remote read: what /api/v1/read gives to other
// servers, and the remote_read sections that add other servers' samples to queries.
package remoteread
