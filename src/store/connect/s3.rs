//! S3 and stores that speak its protocol.

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use url::{Host, Url};

use super::options::{StoreOptions, bad_value};
use super::profile::Profile;
use super::settings::Settings;
use super::{StoreInfo, is_plain_name, needs_credentials, no_credentials};
use crate::{Error, Result};

const CREDENTIALS: [Key; 5] =
    [Key::AccessKeyId, Key::SecretAccessKey, Key::Token, Key::WebIdentityTokenFile, Key::RoleArn];

pub(super) fn build(root: &Url, options: &StoreOptions) -> Result<(AmazonS3, StoreInfo)> {
    let mut settings = resolve(options)?;
    let bucket = root.authority();
    let address = format!("s3 {} {bucket}", settings.get(Key::Endpoint).unwrap_or_default());
    put_bucket_in_endpoint(&mut settings, bucket)?;
    let client = settings.client(options)?;
    let region = settings.get(Key::Region).unwrap_or("us-east-1");
    let builder = settings
        .for_builder()
        .fold(AmazonS3Builder::new(), |builder, (key, value)| builder.with_config(key, value))
        .with_url(root.as_str())
        .with_client_options(client.options)
        .with_retry(client.retry)
        .with_http_connector(client.connector.with_region(region));
    let store = builder.build().map_err(|error| settings.secrets().misconfigured(error))?;
    let completes_on_condition = settings.get(Key::ConditionalPut) != Some("disabled");
    Ok((store, StoreInfo { completes_on_condition, ..StoreInfo::at(address) }))
}

/// Adds the bucket to the endpoint's host name, as the AWS tools do for virtual-hosted requests.
///
/// In that style, `object_store` assumes that the endpoint names the bucket already. Without this,
/// the requests for every bucket would go to the same place.
fn put_bucket_in_endpoint(settings: &mut Settings, bucket: &str) -> Result<()> {
    let endpoint = settings.get(Key::Endpoint).and_then(|endpoint| Url::parse(endpoint).ok());
    let Some(mut endpoint) = endpoint else { return Ok(()) };
    let host = endpoint.host_str().unwrap_or_default().to_owned();
    let names_bucket = host.starts_with(&format!("{bucket}."))
        || endpoint.path().rsplit('/').next() == Some(bucket);
    if !settings.flag(Key::VirtualHostedStyleRequest)? || names_bucket {
        return Ok(());
    }
    // The bucket cannot be put before an IP address, and capitals in its name would be lost in a
    // host name. In those cases it goes in the path instead.
    let fits_in_host = matches!(endpoint.host(), Some(Host::Domain(_)))
        && !bucket.contains(|sign: char| sign.is_ascii_uppercase())
        && endpoint.set_host(Some(&format!("{bucket}.{host}"))).is_ok();
    match fits_in_host {
        true => settings.set(Key::Endpoint, endpoint.as_str().trim_end_matches('/')),
        false => settings.set(Key::VirtualHostedStyleRequest, "false"),
    }
    Ok(())
}

/// Merges the settings from all sources, ranked as the `aws` command ranks them. From the highest:
/// the options, a profile named by an option, the environment variables, and last the profile named
/// by `AWS_PROFILE`, or else `default`.
fn resolve(options: &StoreOptions) -> Result<Settings> {
    let given = fold_aliases(Settings::new(options.given::<Key>()));
    let inherited = fold_aliases(Settings::new(options.inherited::<Key>("AWS_")));
    let chosen = options.get("profile").map(str::to_owned);
    let name = chosen.clone().or_else(|| options.variable("AWS_PROFILE"));
    let name = name.as_deref().unwrap_or("default");
    let profile = Profile::read(name, options)?;

    let overridden = has_credentials(&given) || (chosen.is_none() && has_credentials(&inherited));
    let below = match chosen {
        Some(_) => profile.settings.or(inherited, &CREDENTIALS),
        None if overridden => inherited.or(profile.settings, &CREDENTIALS),
        None => stray_credentials_removed(inherited)?.or(profile.settings, &CREDENTIALS),
    };
    let mut settings = given.or(below, &CREDENTIALS);
    settings.check_endpoint(Key::Endpoint)?;
    if !settings.get(Key::Region).is_none_or(is_plain_name) {
        return Err(bad_value("region", "a name such as eu-west-1"));
    }

    let required = needs_credentials(&mut settings, Key::SkipSignature, options)?;
    if settings.flag(Key::SkipSignature)? {
        CREDENTIALS.iter().for_each(|key| drop(settings.remove(key)));
        return Ok(settings);
    }
    if let Some(method) = profile.unsupported.filter(|_| !overridden) {
        return Err(Error::unsupported(format!(
            "the profile {name:?} gets its credentials by {method}, and pcof reads only static \
             keys; `aws configure export-credentials --format env` gives them as variables"
        )));
    }
    check_pair(&settings)?;
    settings.check_printable(&CREDENTIALS[..3])?;
    if required && !has_credentials(&settings) {
        return Err(no_credentials(
            "S3",
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile with AWS_PROFILE \
             or --profile",
        ));
    }
    Ok(settings)
}

fn has_credentials(settings: &Settings) -> bool {
    (settings.has(Key::AccessKeyId) && settings.has(Key::SecretAccessKey))
        || (settings.has(Key::WebIdentityTokenFile) && settings.has(Key::RoleArn))
}

/// Removes incomplete credentials that came from the environment, such as a session token or role
/// without keys. They would otherwise outrank the keys of a profile.
fn stray_credentials_removed(mut inherited: Settings) -> Result<Settings> {
    check_pair(&inherited)?;
    CREDENTIALS.iter().for_each(|key| drop(inherited.remove(key)));
    Ok(inherited)
}

fn check_pair(settings: &Settings) -> Result<()> {
    let (found, missing) =
        match (settings.has(Key::AccessKeyId), settings.has(Key::SecretAccessKey)) {
            (true, false) => ("an access key ID", "secret access key"),
            (false, true) => ("a secret access key", "access key ID"),
            _ => return Ok(()),
        };
    Err(Error::invalid_argument(format!("the S3 credentials have {found} but no {missing}")))
}

/// The endpoint and the region can each be set by two keys. This reduces each pair to one key, so
/// that a source of higher rank wins whichever of the two it used.
fn fold_aliases(mut settings: Settings) -> Settings {
    if let Some(endpoint) = settings.remove(Key::S3Endpoint) {
        settings.set(Key::Endpoint, endpoint);
    }
    if let Some(region) = settings.remove(Key::DefaultRegion)
        && !settings.has(Key::Region)
    {
        settings.set(Key::Region, region);
    }
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "[default]\nregion = us-west-1\n\
        [profile work]\nregion = eu-north-1\nservices = mine\n\
        [services mine]\nsts =\n  endpoint_url = http://127.0.0.1:1\n\
        s3 =\n  endpoint_url = http://127.0.0.1:2\n\
        [profile sso]\nsso_session = company\n";
    const KEYS: &str = "[default]\naws_access_key_id = usual\naws_secret_access_key = a\n\
        [work]\n# a comment\naws_access_key_id = worker\naws_secret_access_key = b/+=\n";

    fn resolved(options: StoreOptions, variables: &[(&str, &str)]) -> Result<[String; 5]> {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        std::fs::write(home.path().join(".aws/config"), CONFIG).unwrap();
        std::fs::write(home.path().join(".aws/credentials"), KEYS).unwrap();
        let home = [("HOME", home.path().to_str().unwrap())];
        let variables = variables.iter().chain(&home).map(|(a, b)| (a.to_string(), b.to_string()));
        let settings = resolve(&options.with_environment(variables))?;
        let keys = [Key::AccessKeyId, Key::SecretAccessKey, Key::Token, Key::Region, Key::Endpoint];
        Ok(keys.map(|key| settings.get(key).unwrap_or("-").to_owned()))
    }

    #[test]
    fn sources_rank_as_in_the_aws_command_and_credentials_never_mix() {
        let none = StoreOptions::new;
        let variables = [
            ("AWS_ACCESS_KEY_ID", "inherited"),
            ("AWS_SECRET_ACCESS_KEY", "c"),
            ("AWS_SESSION_TOKEN", "token"),
            ("AWS_DEFAULT_REGION", "ap-south-1"),
            ("AWS_ENDPOINT_URL", "http://127.0.0.1:3"),
            ("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:4"),
            ("AWS_PROFILE", "work"),
        ];
        let work = ["worker", "b/+=", "-", "eu-north-1", "http://127.0.0.1:2"];
        assert_eq!(resolved(none(), &[]).unwrap(), ["usual", "a", "-", "us-west-1", "-"]);
        assert_eq!(resolved(none(), &[variables[2], variables[6]]).unwrap(), work);
        assert_eq!(resolved(none().with_profile("work"), &variables).unwrap(), work);
        assert_eq!(
            resolved(none(), &variables).unwrap(),
            ["inherited", "c", "token", "ap-south-1", "http://127.0.0.1:4"]
        );
        let given = none()
            .with_option("AWS_ACCESS_KEY_ID", "given")
            .with_option("aws.secret_access_key", "d")
            .with_option("endpoint", "http://127.0.0.1:5/");
        assert_eq!(
            resolved(given, &variables).unwrap(),
            ["given", "d", "-", "ap-south-1", "http://127.0.0.1:5"]
        );
    }

    #[test]
    fn profiles_that_cannot_be_used_say_why() {
        let error = |name| resolved(StoreOptions::new(), &[("AWS_PROFILE", name)]).unwrap_err();
        assert!(error("typo").to_string().contains("no profile \"typo\""));
        assert!(error("sso").to_string().contains("sso_session"));
        let half = resolved(StoreOptions::new(), &[("AWS_ACCESS_KEY_ID", "x")]).unwrap_err();
        assert!(half.to_string().contains("no secret access key"));
    }
}
