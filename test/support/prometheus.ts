import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { parse, stringify } from 'yaml'
import { eventually } from '../../dev/poll.ts'
import { freePort } from '../../dev/ports.ts'
import { startServer } from '../../dev/servers/process.ts'
import { scratch } from './job.ts'

const { groups } = parse(readFileSync('charts/millrace/files/alert-rules.yaml', 'utf8'))
const rules = groups.flatMap((group) => group.rules)
const namesOf = (isWanted) => rules.flatMap(({ alert, expr }) => (isWanted(expr) ? alert : [])).sort()

/** The chart's alerts, by whose metrics they read. The monitoring suite fires the first, and the cluster suite the second. */
export const DRIVER_ALERTS = namesOf((expr) => !expr.includes('millrace_operator_'))
export const OPERATOR_ALERTS = namesOf((expr) => expr.includes('millrace_operator_'))

const shortened = (rule) => ({ ...rule, for: rule.for && '1s', expr: rule.expr.replaceAll(/\[\d+m\]/g, '[5s]') })

/**
 * A Prometheus with the chart's rules, of which only `for` and the ranges are shorter. Each target is a loopback `port`
 * with the labels that the chart's PodMonitor would give it. Returns once all have been scraped.
 */
export async function startPrometheus(targets) {
  const config = {
    global: { scrape_interval: '500ms', evaluation_interval: '250ms' },
    rule_files: ['rules.yaml'],
    scrape_configs: [
      {
        job_name: 'pods',
        static_configs: targets.map(({ port, ...labels }) => ({ targets: [`127.0.0.1:${port}`], labels })),
      },
    ],
  }
  const folder = scratch({
    'prometheus.yaml': stringify(config),
    'rules.yaml': stringify({ groups: groups.map((group) => ({ ...group, rules: group.rules.map(shortened) })) }),
  })
  const address = `127.0.0.1:${await freePort()}`
  const flags = [`--config.file=${join(folder, 'prometheus.yaml')}`, `--storage.tsdb.path=${join(folder, 'data')}`]
  const server = await startServer(['prometheus', ...flags, `--web.listen-address=${address}`], /ready to receive web/)
  onTestFinished(() => server.stop('SIGKILL'))
  const ask = async (path) => (await (await fetch(`http://${address}/api/v1/${path}`)).json()).data
  await eventually(async () => (await ask('query?query=up==1')).result.length === targets.length, { what: 'scrapes' })
  return {
    /** Each alert that is firing, as its labels and its summary. */
    firing: async () =>
      (await ask('alerts')).alerts
        .filter(({ state }) => state === 'firing')
        .map(({ labels, annotations }) => ({ ...labels, ...annotations }))
        .sort((a, b) => a.alertname.localeCompare(b.alertname)),
  }
}
