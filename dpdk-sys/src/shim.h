/* What bindgen cannot reach: DPDK's inline functions, its macros, and fields whose nesting differs by release. */

#include <stdbool.h>
#include <stddef.h>

#include <rte_cycles.h>
#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>

/* Rust reads mbuf fields at these offsets. shim.c checks their widths. */
enum shim_mbuf_field {
	SHIM_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	SHIM_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	SHIM_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	SHIM_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	SHIM_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	SHIM_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	SHIM_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
	SHIM_PACKET_TYPE = offsetof(struct rte_mbuf, packet_type),
};

static const uint64_t SHIM_L4_CKSUM_MASK = RTE_MBUF_F_RX_L4_CKSUM_MASK;
static const uint64_t SHIM_L4_CKSUM_GOOD = RTE_MBUF_F_RX_L4_CKSUM_GOOD;

int shim_errno(void);

/* Sends DPDK's log to `sink`, a message at a time, on the thread that wrote it. */
typedef void shim_log_sink(uint32_t level, const char *text, size_t len);
void shim_log_to(shim_log_sink *sink);

/* A pool in ordinary memory, which no device can reach by DMA. NULL and rte_errno on failure. */
struct rte_mempool *shim_pool_create_anonymous(const char *name, unsigned count, unsigned cache, uint16_t room);

struct rte_mbuf *shim_mbuf_alloc(struct rte_mempool *pool);
int shim_mbuf_linearize(struct rte_mbuf *mbuf);

/* Configures a port with RSS and checksum offload, each if it is wanted and `info` reports it. */
int shim_configure(uint16_t port, const struct rte_eth_dev_info *info, uint16_t rx_queues, uint16_t tx_queues,
		   uint16_t mtu, bool rss, bool checksums);

/* Stops and closes a port. With its last port the device leaves its bus, so that it can be probed again. */
void shim_close(uint16_t port);

/* Whether the link is up, without waiting. `mbps` is 0 if the speed is unknown. */
bool shim_link(uint16_t port, uint32_t *mbps);

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

/* Offers the rest again for as long as the driver takes some: vector drivers take a limited number per call. */
uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
