#include "shim.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>

#include <rte_errno.h>

#define WIDTH(field, bytes) _Static_assert(sizeof(((struct rte_mbuf *)0)->field) == bytes, #field)
WIDTH(buf_addr, 8);
WIDTH(buf_len, 2);
WIDTH(data_off, 2);
WIDTH(data_len, 2);
WIDTH(pkt_len, 4);
WIDTH(nb_segs, 2);
WIDTH(ol_flags, 8);
WIDTH(packet_type, 4);

int shim_errno(void)
{
	return rte_errno;
}

static ssize_t write_log(void *sink, const char *text, size_t len)
{
	((shim_log_sink *)sink)(rte_log_cur_msg_loglevel(), text, len);
	return len;
}

void shim_log_to(shim_log_sink *sink)
{
	rte_openlog_stream(fopencookie(sink, "w", (cookie_io_functions_t){.write = write_log}));
}

/*
 * Without hugepages, DPDK gives each mbuf a 4 KiB page of its own, so that all of them compete for the same
 * cache sets. This packs them instead, in memory that the kernel may back with transparent hugepages.
 */
struct rte_mempool *shim_pool_create_anonymous(const char *name, unsigned count, unsigned cache, uint16_t room)
{
	struct rte_pktmbuf_pool_private private = {.mbuf_data_room_size = room};
	struct rte_mempool *pool = rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + room, cache,
							    sizeof(private), SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (pool == NULL)
		return NULL;

	size_t stride = pool->header_size + pool->elt_size + pool->trailer_size;
	size_t len = RTE_ALIGN_CEIL(stride * (count + 1), RTE_PGSIZE_2M) + RTE_PGSIZE_2M;
	char *memory = mmap(NULL, len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (memory == MAP_FAILED)
		goto free_pool;
	madvise(memory, len, MADV_HUGEPAGE);

	rte_pktmbuf_pool_init(pool, &private);
	char *aligned = RTE_PTR_ALIGN_CEIL(memory, RTE_PGSIZE_2M);
	if (rte_mempool_set_ops_byname(pool, "ring_mp_mc", NULL) != 0 ||
	    rte_mempool_populate_iova(pool, aligned, RTE_BAD_IOVA, len - RTE_PGSIZE_2M, NULL, NULL) != (int)count)
		goto free_pool;
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;

free_pool:
	rte_mempool_free(pool);
	if (memory != MAP_FAILED)
		munmap(memory, len);
	rte_errno = ENOMEM;
	return NULL;
}

struct rte_mbuf *shim_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

int shim_mbuf_linearize(struct rte_mbuf *mbuf)
{
	return rte_pktmbuf_linearize(mbuf);
}

int shim_configure(uint16_t port, const struct rte_eth_dev_info *info, uint16_t rx_queues, uint16_t tx_queues,
		   uint16_t mtu, bool rss, bool checksums)
{
	struct rte_eth_conf conf = {.rxmode.mtu = mtu};
	uint64_t hashes = info->flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP);

	if (checksums)
		conf.rxmode.offloads = info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_CHECKSUM;
	if (rss && rx_queues > 1 && hashes != 0) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashes;
	}
	return rte_eth_dev_configure(port, rx_queues, tx_queues, &conf);
}

void shim_close(uint16_t port)
{
	struct rte_eth_dev_info info = {0};
	bool has_device = rte_eth_dev_info_get(port, &info) == 0 && info.device != NULL;

	rte_eth_dev_stop(port);
	rte_eth_dev_close(port);
	if (has_device && rte_eth_find_next_of(0, info.device) == RTE_MAX_ETHPORTS)
		rte_dev_remove(info.device);
}

bool shim_link(uint16_t port, uint32_t *mbps)
{
	struct rte_eth_link link = {0};
	int status = rte_eth_link_get_nowait(port, &link);

	*mbps = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
	/* A driver that cannot tell has no link to lose. */
	return status == -ENOTSUP || (status == 0 && link.link_status == RTE_ETH_LINK_UP);
}

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	uint16_t sent = 0, taken;

	do {
		taken = rte_eth_tx_burst(port, queue, mbufs + sent, count - sent);
		sent += taken;
	} while (taken != 0 && sent < count);
	return sent;
}
