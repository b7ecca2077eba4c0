import { boolean, httpUrl, list, setting, text } from '../setting.js'

export const info = {
  ENV_REVEAL: setting(
    list(text.parse),
    '',
    "Globs of variable names that `/env` shows unmasked. infrabin's own credentials stay masked, as does all that `/echo` shows.",
  ),
  AWS_METADATA_URL: setting(httpUrl, 'http://169.254.169.254', 'The origin of the EC2 metadata service.'),
  AWS_ALLOW_CREDENTIALS: setting(
    boolean,
    'false',
    "Lets `/aws` read the paths that hold the node's credentials.",
  ),
}
