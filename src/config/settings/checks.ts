import { integer, optional, path, setting } from '../setting.js'

export const checks = {
  CHECKS_DIR: optional(path, 'A folder of scenarios. `POST /checks/NAME` runs `NAME.yaml` from it.'),
  CHECKS_CONCURRENCY: setting(integer(1, 100), '4', 'The most checks that run at once; one more gets a 503.'),
}
