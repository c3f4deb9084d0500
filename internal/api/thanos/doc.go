// Package thanos makes a server one node under Thanos Query in distributed mode.
//
// Thanos splits a query by the nodes' external labels, sends each node its part as PromQL, and
// merges the results. So the counting happens here, where the starts are:
//
//	sum(increase(x[1h]))               as the user wrote it
//	sum by (shard) (increase(x[1h]))   as each node gets it
//
// Thanos takes results with equal labels for replicas of each other and keeps one. Every series must
// therefore bear the labels of its shard, and of no other. Whatever a node can tell would come out
// of the merge wrong, it refuses.
package thanos
