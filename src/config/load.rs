//! Loading: read every setting, complete what depends on others, and check the whole.

use super::error::{Checked, ConfigError, fault};
use super::issuer::IssuerIndex;
use super::provider::DEFAULT_ID;
use super::reader::{Context, Environment};
use super::settings::Config;
use super::text::Text;
use super::{consistency, replies};
use crate::collections::Set;
use crate::json::Value;

impl Config {
    /// Loads JSON or YAML.
    pub fn load(bytes: &[u8], environment: Environment<'_>) -> Result<Config, ConfigError> {
        Config::from_text(&Text::parse(bytes)?, environment)
    }

    /// Loads a text that is already parsed.
    pub fn from_text(text: &Text, environment: Environment<'_>) -> Result<Config, ConfigError> {
        read(text.root(), environment).map_err(|fault| text.locate(fault))
    }
}

fn read<'a>(root: Value<'a>, environment: Environment<'_>) -> Checked<'a, Config> {
    let ids = root.list("providers").map(|provider| provider.get_str("id").unwrap_or(DEFAULT_ID));
    let context = Context { environment, providers: ids.zip(0..).collect() };
    let mut config: Config = context.read(root)?;
    if let Some(tenants) = &mut config.tenants {
        tenants.complete(root.at("tenants"))?;
    }
    complete_providers(&mut config, root, &context)?;
    for (route, written) in config.routes.iter_mut().zip(root.list("routes")) {
        route.complete(written)?;
    }
    config.forward.complete(root, &config.token_from)?;
    config.dpop.public_urls = std::mem::take(&mut config.public_urls);
    replies::complete(&mut config.resources, root)?;
    consistency::check(&config, root)?;
    Ok(config)
}

fn complete_providers<'a>(
    config: &mut Config,
    root: Value<'a>,
    context: &Context<'_>,
) -> Checked<'a, ()> {
    let (providers, mut ids) = (&mut config.providers, Set::default());
    let are_several = providers.len() > 1;
    for (index, (provider, written)) in providers.iter_mut().zip(root.list("providers")).enumerate()
    {
        provider.complete(index, written, context)?;
        if are_several && written.get("id").is_none() {
            return fault(written, "needs an \"id\", because there are several providers");
        }
        if !ids.insert(provider.id.clone()) {
            return fault(written.at("id"), "is the id of an earlier provider");
        }
        config.max_token_bytes = config.max_token_bytes.max(provider.max_token_bytes);
    }
    for tenant in config.tenants.iter().flat_map(|tenants| tenants.all()) {
        if let Some(provider) = providers.get_mut(tenant.provider) {
            provider.has_tenant = true;
        }
    }
    let of_no_tenant = providers.iter().filter(|provider| !provider.has_tenant);
    config.providers_of_no_tenant = of_no_tenant.map(|provider| provider.index).collect();
    config.issuers = IssuerIndex::new(providers.iter().map(|provider| &provider.issuers));
    Ok(())
}
