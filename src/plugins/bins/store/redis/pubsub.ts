import type { RedisAddress } from '../../../../config/settings/bins.js'
import type { App } from '../../../../core/types.js'
import { messageOf } from '../../../../lib/errors.js'
import { Listeners } from '../store.js'
import { Connection } from './connection.js'
import { channelPrefix, readAnnouncement } from './format.js'

/** Receives the changes that any replica makes to the bins watched here. Subscribing takes a connection of its own. */
export class Subscriber {
  readonly listeners = new Listeners((id, wanted) => this.subscribe(id, wanted))
  readonly connection: Connection
  private readonly prefix: string
  private warned = false

  constructor(
    private readonly app: App,
    address: RedisAddress,
  ) {
    this.prefix = channelPrefix(address.database)
    this.connection = new Connection(address, app.config.REDIS_TIMEOUT)
    this.connection.redis
      .on('ready', () => {
        for (const id of this.listeners.bins) this.subscribe(id, true)
      })
      .on('messageBuffer', (channel: Buffer, message: Buffer) =>
        this.listeners.notify(channel.toString().slice(this.prefix.length), readAnnouncement(message)),
      )
  }

  private subscribe(id: string, wanted: boolean): void {
    const channel = this.prefix + id
    this.connection
      .send((redis) => (wanted ? redis.subscribe(channel) : redis.unsubscribe(channel)))
      // A change before the subscription began was missed, so the listeners check the bin.
      .then(() => this.listeners.notify(id))
      .catch((error) => {
        // Any other failure is an outage, after which all are subscribed anew.
        if (this.warned || !messageOf(error).includes('NOPERM')) return
        this.warned = true
        this.app.log.warn(
          'Redis forbids the channels infrabin:*, so waiting shifts and event streams look only once a second; add &infrabin:* to the ACL',
        )
      })
  }
}
