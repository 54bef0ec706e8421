import { startPostgres } from '../../../dev/servers/postgres.ts'
import { startZooKeeper } from '../../../dev/servers/zookeeper.ts'
import { startRedis } from './redis.ts'

/** One of each serves every test that does not disturb it. */
export default async function setup(project) {
  const [postgres, redis, zooKeeper] = await Promise.all([startPostgres(), startRedis(), startZooKeeper()])
  project.provide('ports', { postgres: postgres.port, redis: redis.port, zooKeeper: zooKeeper.port })
  return () => Promise.all([postgres, redis, zooKeeper].map((server) => server.stop()))
}
